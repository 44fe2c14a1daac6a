#include "recorder/record/position/buffering.h"

#include <sys/syscall.h>

#include <cerrno>
#include <memory>
#include <utility>

#include "recorder/record/intercept/clock_traps.h"
#include "recorder/record/intercept/dispatch.h"
#include "recorder/record/memory/memory_calls.h"
#include "recorder/record/patch/site_patches.h"
#include "recorder/record/position/idle_loops.h"
#include "recorder/record/position/rseq.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

using preload::DeferredCall;

struct BufferRequest {
  bool traces_next_call = false;
};

// While the thread maps it, no other process can write to it out of turn.
FileKey KnownFile(AddressSpace& space) {
  std::shared_ptr<MappedFile>& file = space.known_mapping.file;
  const FileRegion* region = space.files.At(space.known_mapping.range.start);
  if (region == nullptr || region->file != file || !file->held) file.reset();
  return file ? file->key : FileKey();
}

void AppendRecords(RecordSession& session, const Task& task, std::span<const uint8_t> records) {
  if (records.empty()) return;
  session.journal.Append(
      {task.id(), event::BufferedCalls{{records.begin(), records.end()}}, {}, std::nullopt},
      records.size());
}

// For the estimate of the overhead, and for the scheduler.
class CallTally {
 public:
  void Add(const preload::CallRecord& header) {
    const uint16_t number = header.number;
    if (number >= preload::kPackedTime && number != DeferredCall::kNumber) {
      ++light_calls_;
    } else if (number == SYS_clock_gettime || number == SYS_gettimeofday) {
      ++clock_calls_;
    } else {
      ++calls_;
      const bool has_failed = header.result < 0 && number != SYS_futex;
      fruitless_ += has_failed || IsFruitlessPoll(number, header.result) ? 1 : 0;
    }
  }

  void Report(RecordSession& session, const Task& task) const {
    constexpr size_t kLightCallsPerCall = 8;  // By cost.
    constexpr size_t kLeastPolls = 16;  // More than a search of a path for a file fails in a row.
    session.buffered_call_count += calls_ + clock_calls_ + light_calls_ / kLightCallsPerCall;
    if (calls_ >= kLeastPolls || fruitless_ != calls_)
      session.turns.policy().NotePolling(task.id(), fruitless_ == calls_);
  }

 private:
  size_t calls_ = 0;
  size_t clock_calls_ = 0;
  size_t light_calls_ = 0;  // With no syscall.
  size_t fruitless_ = 0;
};

// Replay takes it for a traced call, but for what it leaves in the clobbered registers.
void RecordDeferredCall(RecordSession& session, Task& task, const DeferredCall& deferred,
                        uint64_t run_milliseconds) {
  Call call;
  call.entry = RecordReader::For(task).RegistersAt(deferred, task.space->patches);
  call.number = arch::SyscallNumber(call.entry);
  call.arguments = arch::SyscallArguments(call.entry);
  call.kernel_arguments = call.arguments;
  EventBuilder(session.journal, task, event::SyscallEntry{call.entry}, run_milliseconds)
      .CommitLate();

  const int64_t result = deferred.record.result;
  Registers after = ProgramRegisters({{deferred.registers, deferred.flags, 1, {}}, {}}, call.entry,
                                     task.space->patches);
  arch::SetSyscallResult(after, result);
  EventBuilder exit(session.journal, task, event::SyscallExit{call.number, result});
  exit.Add(effect::SetRegisters{after});
  RecordDeferredMemoryCall(session, task, call, result, exit);
  exit.CommitLate();
}

}  // namespace

bool IsFruitlessPoll(uint64_t number, int64_t result) {
  const bool counts_ready = number == SYS_poll || number == SYS_ppoll || number == SYS_select ||
                            number == SYS_pselect6 || number == SYS_epoll_wait ||
                            number == SYS_epoll_pwait || number == SYS_wait4;
  return counts_ready ? result == 0 : result == -EAGAIN && number != SYS_futex;
}

void PrepareBuffer(RecordSession& session, Task& task) {
  AddressSpace& space = *task.space;
  preload::Settings settings{};
  settings.dispatches = HasDispatch(task) && !task.process->has_own_filter;
  if (space.patches.has_syscall_stubs() && MayPatchCalls(session, task)) {
    settings.mode = preload::Mode::kRecord;
    session.scheduler->ConfigureBuffer(task, settings);
    // A wait must be seen, for the time that it takes to pass.
    settings.alone &= !session.clock.is_virtual();
    settings.only_process = session.process_count == 1;
    settings.trace_next_call = task.state<BufferRequest>().traces_next_call;
    settings.traced_descriptor = task.process->status_descriptor.value_or(-1);
    settings.reads_clocks = MayReadClocksInBuffer(task);
    // A check for an idle loop must step through the program's own code.
    settings.takes_spins = !IsIdleLoopCheckDue(task);
    settings.can_read_bases = arch::CanReadThreadPointers();
    const FileKey known = KnownFile(space);
    settings.known_device = known.device;
    settings.known_inode = known.inode;
    settings.clones_before = session.clones_to_try > 0 ? session.files.started_at() : INT64_MIN;
    space.buffer.MarkOutputs(space.memory, *task.outputs);
    space.buffer.ShareMappedInodes(space.memory, session.files.inodes(),
                                   session.files.inodes_revision());
    if (settings.alone) space.buffer.WatchRseq(space.memory, RseqWatchFor(task));
    space.buffer.SharePatches(space.memory);
    space.buffer.Reset(space.memory, task.blocked_signals);
  }
  space.buffer.Configure(space.memory, settings);
}

void SetNextCallTraced(Task& task, bool is_traced) {
  task.state<BufferRequest>().traces_next_call = is_traced;
}

bool IsNextCallTraced(const Task& task) { return task.state<BufferRequest>().traces_next_call; }

void RequestStopAtNextCall(Task& task) {
  task.space->buffer.Change(task.memory(), &preload::Settings::trace_next_call, true);
}

Registers RecordReader::RegistersAt(const DeferredCall& record, const CodePatches& patches,
                                    Address trap) const {
  Registers registers = started_with;
  if (has_thread_pointers) arch::SetThreadPointers(record, registers);
  registers = ProgramRegisters({{record.registers, record.flags, 0, {}}, trap}, registers, patches);
  if (trap.is_null()) arch::ClearSyscallClobbers(registers);
  return registers;
}

bool NotePlainCalls(RecordSession& session, const Task& task, std::span<const uint8_t> records) {
  CallTally tally;
  bool is_plain = true;
  ForEachHeader(records, [&](size_t /*offset*/, const preload::CallRecord& header) {
    tally.Add(header);
    is_plain &= header.number != DeferredCall::kNumber;
  });
  if (is_plain) tally.Report(session, task);
  return is_plain;
}

LastCall RecordCalls(RecordSession& session, Task& task, std::span<const uint8_t> records,
                     uint64_t run_milliseconds) {
  if (records.empty()) return LastCall::kNone;
  size_t start = 0;
  CallTally tally;
  ForEachHeader(records, [&](size_t offset, const preload::CallRecord& header) {
    tally.Add(header);
    const auto deferred = RecordAt<DeferredCall>(records, offset, header);
    if (!deferred) return;
    AppendRecords(session, task, records.subspan(start, offset - start));
    RecordDeferredCall(session, task, *deferred, run_milliseconds);
    start = offset + header.size;
  });
  tally.Report(session, task);
  AppendRecords(session, task, records.subspan(start));
  return start == records.size() ? LastCall::kDeferred : LastCall::kBuffered;
}

LastCall RecordBufferedCalls(RecordSession& session, Task& task) {
  if (!std::exchange(task.has_unread_calls, false)) return LastCall::kNone;
  const Bytes records =
      task.space->buffer.TakeRecords(task.id(), task.memory(), task.blocked_signals);
  return RecordCalls(session, task, records, task.MillisecondsRunning());
}

EventBuilder Arrive(RecordSession& session, Task& task, EventBody body) {
  RecordBufferedCalls(session, task);
  return {session.journal, task, std::move(body), task.MillisecondsRunning()};
}

}  // namespace flakerec
