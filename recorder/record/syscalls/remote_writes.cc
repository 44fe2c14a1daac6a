#include "recorder/record/syscalls/remote_writes.h"

#include <sys/syscall.h>

#include <algorithm>
#include <string_view>
#include <vector>

#include "recorder/os/numbers.h"
#include "recorder/os/proc.h"
#include "recorder/record/syscalls/transfers.h"
#include "recorder/syscalls/names.h"

namespace flakerec {
namespace {

// The id in /proc/ID/mem or /proc/PROCESS/task/ID/mem.
std::optional<ThreadId> OwnerOfMemoryFile(std::string_view path) {
  constexpr std::string_view kName = "/mem";
  if (!path.ends_with(kName)) return std::nullopt;
  path.remove_suffix(kName.size());
  const auto id = ParseNumber(path.substr(path.rfind('/') + 1));
  return id ? std::optional(static_cast<ThreadId>(*id)) : std::nullopt;
}

// A leader may have exited before its threads.
Task* TaskWithMemory(const RecordSession& session, ThreadId id) {
  const auto found = std::ranges::find_if(session.tasks, [&](const auto& entry) {
    return entry.second->space && !entry.second->is_ending() &&
           (entry.first == id || entry.second->process->id == id);
  });
  return found == session.tasks.end() ? nullptr : found->second.get();
}

std::vector<AddressRange> WrittenRanges(const Task& task, const Call& call, int64_t result) {
  if (call.number != SYS_process_vm_writev) {
    const auto size = static_cast<uint64_t>(result);
    return {{Address(TransferOffset(task, call, TransferEnd::kDestination, size)), size}};
  }
  using syscalls::Arg;
  constexpr syscalls::Behavior kRemoteVector(
      syscalls::Sends{Arg{0}, WritesShape(syscalls::Region::Shape::kVector, Arg{3}, Arg{4})});
  return SentRanges(kRemoteVector, call.arguments, task.memory(), result);
}

}  // namespace

void EnterRemoteWrite(RecordSession& session, Task& task, Call& call) {
  call.remote_target = call.number == SYS_process_vm_writev
                           ? std::optional(static_cast<ThreadId>(call.arguments[0]))
                           : OwnerOfMemoryFile(ReadLink(DescriptorPath(
                                 task.id(), DescriptorAt(call, TransferEnd::kDestination))));
  if (!call.remote_target) return;
  call.blocks = false;
  Task* target = TaskWithMemory(session, *call.remote_target);
  if (target != nullptr && session.journal.active()) session.turns.Merge(task, *target);
}

void LeaveRemoteWrite(RecordSession& session, Task& task, const Call& call, int64_t result,
                      EventBuilder& event) {
  if (!call.remote_target || result <= 0) return;
  Task* target = TaskWithMemory(session, *call.remote_target);
  if (target == nullptr) {
    // Unless that is its id in another PID namespace, the process is no part of the test.
    return session.journal.WarnInexact(SyscallName(call.number) +
                                       " wrote to the memory of an unknown process");
  }
  const std::vector<AddressRange> written = WrittenRanges(task, call, result);
  if (target->space == task.space) {
    for (const AddressRange& range : written) event.AddMemory(range);
    return;
  }
  EventBuilder change(session.journal, *target, event::Change());
  for (const AddressRange& range : written) change.AddMemory(range);
  change.CommitLate();
}

}  // namespace flakerec
