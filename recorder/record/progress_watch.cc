#include "recorder/record/progress_watch.h"

#include <algorithm>
#include <map>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/record/signals.h"
#include "recorder/schedule/random.h"
#include "recorder/x86/registers.h"

namespace flakerec {

namespace {

// Such a thread is idle only until the count gets far enough.
bool AnyWatchesCounter(const Tree& tree) {
  for (const auto& [id, task] : tree.tasks) {
    if (!task->idle_loop || !task->group) continue;
    for (const AddressRange& counter : task->idle_loop->counters) {
      const auto watches = [&, counting = task.get()](const auto& member) {
        const Task& other = *member.second;
        return &other != counting && other.idle_loop &&
               std::ranges::any_of(other.idle_loop->reads,
                                   [&](AddressRange read) { return read.Overlaps(counter); }) &&
               std::ranges::count(other.idle_loop->counters, counter) == 0;
      };
      if (std::ranges::any_of(task->group->members, watches)) return true;
    }
  }
  return false;
}

uint64_t HashWithoutCounters(const Task& task, const PageHash& page) {
  Bytes bytes;
  for (const auto& [id, member] : task.group->members) {
    if (!member->idle_loop) continue;
    for (const AddressRange& counter : member->idle_loop->counters) {
      if (!counter.Overlaps({page.page, kPageSize})) continue;
      if (bytes.empty()) bytes = task.memory().Read({page.page, kPageSize});
      Overlay{{counter.start}, Bytes(counter.size)}.ApplyTo(page.page, bytes);
    }
  }
  return bytes.size() == kPageSize ? PageSum(bytes) : page.hash;
}

}  // namespace

void CheckForIdleLoop(Tree& tree, Task& task) {
  // A branch counter would have to follow the steps.
  if (!std::exchange(task.is_due_for_loop_check, false) || task.branches) return;
  task.idle_loop = FindIdleLoop(task.tracee, task.memory(), task.space->patches);
  RestoreIgnoredTrap(task);
  if (task.idle_loop) return;
  // One thread at work is enough, and a check takes a stop for each step.
  for (const auto& [id, other] : tree.tasks) other->is_due_for_loop_check = false;
}

bool ProgressWatch::HasProgressed(Tree& tree) {
  for (const auto& [id, task] : tree.tasks) task->is_due_for_loop_check = true;
  // A thread that is woken in vain each time may be starved of a lock by our own schedule.
  const bool has_woken =
      std::exchange(futex_wake_count_, tree.futex_wake_count) != tree.futex_wake_count;
  return HasNewRegisters(tree) || has_woken || AnyWatchesCounter(tree) || HasNewMemory(tree);
}

bool ProgressWatch::HasNewRegisters(const Tree& tree) {
  const size_t known = seen_.size();
  for (const auto& [id, task] : tree.tasks) {
    uint64_t hash = Raw(id);
    for (size_t index = 0; index < kGeneralRegisterCount && !task->idle_loop; ++index)
      hash = Mix(hash, task->started_with.values[index]);
    if (task->idle_loop) hash = Mix(hash, task->idle_loop->lowest_instruction.value());
    seen_.insert(hash);
  }
  return seen_.size() != known;
}

bool ProgressWatch::HasNewMemory(const Tree& tree) {
  // Hashing takes about a nanosecond for each byte. Any small test is worth a look.
  const auto most_bytes = std::max<uint64_t>(longest_look_, 16 << 20);
  std::map<const AddressSpace*, ThreadId> spaces;
  uint64_t bytes = 0;
  for (const auto& [id, task] : tree.tasks) {
    if (task->space && spaces.emplace(task->space.get(), id).second) bytes += ResidentBytes(id);
  }
  if (bytes > most_bytes) return true;
  const size_t known = seen_.size();
  for (const auto& [space, thread] : spaces) {
    const Task& task = *tree.Find(thread);
    for (const PageHash& page :
         PageHashes().Update(thread, space->memory, space->PrivateRanges()).changed) {
      seen_.insert(
          Mix(Mix(Raw(task.process->id), page.page.value()), HashWithoutCounters(task, page)));
    }
  }
  return seen_.size() != known;
}

}  // namespace flakerec
