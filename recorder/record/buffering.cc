#include "recorder/record/buffering.h"

#include <asm/hwcap2.h>
#include <sys/auxv.h>

#include <cstring>
#include <utility>

#include "preload/call_record.h"
#include "recorder/record/lingering.h"
#include "recorder/record/memory.h"
#include "recorder/record/rseq.h"
#include "recorder/record/site_patches.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/registers.h"

namespace flakerec {
namespace {

using preload::DeferredCall;

// Threads are born among such calls, and each traced one is a chance to vary their order.
bool MayDefer(const Tree& tree, const Task& task) {
  constexpr int kTracedAmongThreads = 200;
  return !tree.director &&
         (!Turns::HasRival(task) || task.space->memory_calls_with_rival >= kTracedAmongThreads);
}

// While the thread maps it, no other process can write to it out of turn.
FileKey KnownFile(AddressSpace& space) {
  std::shared_ptr<MappedFile>& file = space.known_mapping.file;
  const FileRegion* region = space.files.At(space.known_mapping.range.start);
  if (region == nullptr || region->file != file || !file->held) file.reset();
  return file ? file->key : FileKey();
}

void AppendRecords(Tree& tree, const Task& task, Bytes records) {
  if (records.empty()) return;
  const uint64_t size = records.size();
  tree.journal.Append({task.id(), event::BufferedCalls{std::move(records)}, {}, std::nullopt},
                      size);
}

// Replay takes it for a traced call, but for what it leaves in rcx and r11.
void RecordDeferredCall(Tree& tree, Task& task, const DeferredCall& deferred) {
  const CodePatches& patches = task.space->patches;
  Registers bases = task.started_with;
  if (task.space->buffer.settings().can_read_bases) {
    bases[Register::kFsBase] = deferred.fs_base;
    bases[Register::kGsBase] = deferred.gs_base;
  }
  Call call;
  call.entry = ProgramRegisters({deferred.registers, deferred.flags, 0, {}}, bases, patches);
  call.entry[Register::kR11] = 0;
  call.number = call.entry[Register::kRax];
  call.arguments = arch::SyscallArguments(call.entry);
  call.kernel_arguments = call.arguments;
  Entry(tree.journal, task, event::SyscallEntry{call.entry}, task.MillisecondsRunning())
      .CommitLate();

  const int64_t result = deferred.record.result;
  Registers after = ProgramRegisters({deferred.registers, deferred.flags, 1, {}}, bases, patches);
  after[Register::kRax] = result;
  Entry exit(tree.journal, task, event::SyscallExit{call.number, result});
  exit.Add(effect::SetRegisters{after});
  RecordDeferredMemoryCall(tree, task, call, result, exit);
  exit.CommitLate();
}

}  // namespace

void PrepareBuffer(Tree& tree, Task& task) {
  AddressSpace& space = *task.space;
  preload::Settings settings{};
  settings.dispatches = task.has_dispatch && !task.process->has_own_filter;
  if (space.patches.has_syscall_stubs() && MayPatchCalls(tree, task)) {
    settings.mode = preload::Mode::kRecord;
    // The director must see a process sleep if it is to delay another meanwhile.
    settings.alone = Turns::IsAlone(task) && (!tree.director || tree.process_count == 1);
    settings.only_process = tree.process_count == 1;
    settings.trace_next_call = task.trace_next_call;
    settings.traced_descriptor = task.process->status_descriptor.value_or(-1);
    settings.defers = MayDefer(tree, task);
    settings.can_read_bases = (getauxval(AT_HWCAP2) & HWCAP2_FSGSBASE) != 0;
    settings.traces_wakes = KeepsWokenWaiting(task);
    const FileKey known = KnownFile(space);
    settings.known_device = known.device;
    settings.known_inode = known.inode;
    settings.clones_before = tree.clones_to_try > 0 ? tree.files.started_at() : INT64_MIN;
    space.buffer.MarkOutputs(space.memory, *task.outputs);
    space.buffer.ShareMappedInodes(space.memory, tree.files.inodes(), tree.files.inodes_revision());
    if (settings.alone) space.buffer.WatchRseq(space.memory, RseqWatchFor(task));
    space.buffer.SharePatches(space.memory);
    space.buffer.Reset(space.memory, task.blocked_signals);
  }
  space.buffer.Configure(space.memory, settings);
}

void RequestStopAtNextCall(Task& task) {
  preload::Settings settings = task.space->buffer.settings();
  settings.trace_next_call = true;
  task.space->buffer.Configure(task.memory(), settings);
}

LastCall RecordBufferedCalls(Tree& tree, Task& task) {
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
    ++tree.buffered_call_count;
    if (record.number != DeferredCall::kNumber || record.size != sizeof(DeferredCall)) continue;
    AppendRecords(tree, task, Bytes(unrecorded, at));
    DeferredCall deferred;
    std::memcpy(&deferred, &*at, sizeof deferred);
    RecordDeferredCall(tree, task, deferred);
    unrecorded = at + record.size;
  }
  if (unrecorded == records.end()) return LastCall::kDeferred;
  records.erase(records.begin(), unrecorded);
  AppendRecords(tree, task, std::move(records));
  return LastCall::kBuffered;
}

}  // namespace flakerec
