#include "recorder/record/position/buffering.h"

#include <cstring>
#include <memory>
#include <utility>

#include "recorder/record/intercept/dispatch.h"
#include "recorder/record/memory/memory_calls.h"
#include "recorder/record/patch/site_patches.h"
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

void AppendRecords(RecordSession& session, const Task& task, Bytes records) {
  if (records.empty()) return;
  const uint64_t size = records.size();
  session.journal.Append({task.id(), event::BufferedCalls{std::move(records)}, {}, std::nullopt},
                         size);
}

// Replay takes it for a traced call, but for what it leaves in the clobbered registers.
void RecordDeferredCall(RecordSession& session, Task& task, const DeferredCall& deferred) {
  const CodePatches& patches = task.space->patches;
  Registers bases = task.started_with();
  if (task.space->buffer.settings().can_read_bases) arch::SetThreadPointers(deferred, bases);
  Call call;
  call.entry = ProgramRegisters({deferred.registers, deferred.flags, 0, {}}, bases, patches);
  arch::ClearSyscallClobbers(call.entry);
  call.number = arch::SyscallNumber(call.entry);
  call.arguments = arch::SyscallArguments(call.entry);
  call.kernel_arguments = call.arguments;
  EventBuilder(session.journal, task, event::SyscallEntry{call.entry}, task.MillisecondsRunning())
      .CommitLate();

  const int64_t result = deferred.record.result;
  Registers after = ProgramRegisters({deferred.registers, deferred.flags, 1, {}}, bases, patches);
  arch::SetSyscallResult(after, result);
  EventBuilder exit(session.journal, task, event::SyscallExit{call.number, result});
  exit.Add(effect::SetRegisters{after});
  RecordDeferredMemoryCall(session, task, call, result, exit);
  exit.CommitLate();
}

}  // namespace

void PrepareBuffer(RecordSession& session, Task& task) {
  AddressSpace& space = *task.space;
  preload::Settings settings{};
  settings.dispatches = HasDispatch(task) && !task.process->has_own_filter;
  if (space.patches.has_syscall_stubs() && MayPatchCalls(session, task)) {
    settings.mode = preload::Mode::kRecord;
    session.scheduler->ConfigureBuffer(task, settings);
    settings.only_process = session.process_count == 1;
    settings.trace_next_call = task.state<BufferRequest>().traces_next_call;
    settings.traced_descriptor = task.process->status_descriptor.value_or(-1);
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

void RequestStopAtNextCall(Task& task) {
  preload::Settings settings = task.space->buffer.settings();
  settings.trace_next_call = true;
  task.space->buffer.Configure(task.memory(), settings);
}

LastCall RecordBufferedCalls(RecordSession& session, Task& task) {
  if (!std::exchange(task.has_unread_calls, false)) return LastCall::kNone;
  Bytes records = task.space->buffer.TakeRecords(task.id(), task.memory(), task.blocked_signals);
  if (records.empty()) return LastCall::kNone;
  auto unrecorded = records.begin();
  preload::CallRecord record{};
  for (auto at = records.begin(); std::cmp_greater_equal(records.end() - at, sizeof record);
       at += record.size) {
    std::memcpy(&record, &*at, sizeof record);
    // A stray store of the test's may have hit the buffer. Replay then refuses the records.
    if (record.size < sizeof record || record.size > records.end() - at) break;
    ++session.buffered_call_count;
    if (record.number != DeferredCall::kNumber || record.size != sizeof(DeferredCall)) continue;
    AppendRecords(session, task, Bytes(unrecorded, at));
    DeferredCall deferred;
    std::memcpy(&deferred, &*at, sizeof deferred);
    RecordDeferredCall(session, task, deferred);
    unrecorded = at + record.size;
  }
  if (unrecorded == records.end()) return LastCall::kDeferred;
  records.erase(records.begin(), unrecorded);
  AppendRecords(session, task, std::move(records));
  return LastCall::kBuffered;
}

EventBuilder Arrive(RecordSession& session, Task& task, EventBody body) {
  RecordBufferedCalls(session, task);
  return {session.journal, task, std::move(body), task.MillisecondsRunning()};
}

}  // namespace flakerec
