#include "recorder/record/detach/progress_watch.h"

#include <algorithm>
#include <map>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/record/position/idle_loops.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

// Such a thread is idle only until the count gets far enough.
bool AnyWatchesCounter(const RecordSession& session) {
  for (const auto& [id, task] : session.tasks) {
    if (!IdleLoopOf(*task) || !task->group()) continue;
    for (const AddressRange& counter : IdleLoopOf(*task)->counters) {
      const auto watches = [&, counting = task.get()](const auto& member) {
        const Task& other = *member.second;
        return &other != counting && IdleLoopOf(other) &&
               std::ranges::any_of(IdleLoopOf(other)->reads,
                                   [&](AddressRange read) { return read.Overlaps(counter); }) &&
               std::ranges::count(IdleLoopOf(other)->counters, counter) == 0;
      };
      if (std::ranges::any_of(task->group()->members, watches)) return true;
    }
  }
  return false;
}

uint64_t HashWithoutCounters(const Task& task, const PageHash& page) {
  Bytes bytes;
  for (const auto& [id, member] : task.group()->members) {
    if (!IdleLoopOf(*member)) continue;
    for (const AddressRange& counter : IdleLoopOf(*member)->counters) {
      if (!counter.Overlaps({page.page, kPageSize})) continue;
      if (bytes.empty()) bytes = task.memory().Read({page.page, kPageSize});
      Overlay{{counter.start}, Bytes(counter.size)}.ApplyTo(page.page, bytes);
    }
  }
  return bytes.size() == kPageSize ? arch::PageSum(bytes) : page.hash;
}

}  // namespace

bool ProgressWatch::HasProgressed(RecordSession& session) {
  RequestIdleLoopChecks(session);
  // A thread that is woken in vain each time may be starved of a lock by our own schedule.
  const bool has_woken =
      std::exchange(futex_wake_count_, session.futex_wake_count) != session.futex_wake_count;
  return HasNewRegisters(session) || has_woken || AnyWatchesCounter(session) ||
         HasNewMemory(session);
}

bool ProgressWatch::HasNewRegisters(const RecordSession& session) {
  const size_t known = seen_.size();
  for (const auto& [id, task] : session.tasks) {
    uint64_t hash = Raw(id);
    if (const auto& loop = IdleLoopOf(*task)) {
      hash = Mix(hash, loop->lowest_instruction.value());
    } else {
      for (const uint64_t value : arch::GeneralRegisters(task->started_with()))
        hash = Mix(hash, value);
    }
    seen_.insert(hash);
  }
  return seen_.size() != known;
}

bool ProgressWatch::HasNewMemory(const RecordSession& session) {
  // Hashing takes about a nanosecond for each byte. Any small test is worth a look.
  const auto most_bytes = std::max<uint64_t>(longest_look_, 16 << 20);
  std::map<const AddressSpace*, ThreadId> spaces;
  uint64_t bytes = 0;
  for (const auto& [id, task] : session.tasks) {
    if (task->space && spaces.emplace(task->space.get(), id).second) bytes += ResidentBytes(id);
  }
  if (bytes > most_bytes) return true;
  const size_t known = seen_.size();
  for (const auto& [space, thread] : spaces) {
    const Task& task = *session.Find(thread);
    for (const PageHash& page :
         PageHashes().Update(thread, space->memory, space->PrivateRanges()).changed) {
      seen_.insert(
          Mix(Mix(Raw(task.process->id), page.page.value()), HashWithoutCounters(task, page)));
    }
  }
  return seen_.size() != known;
}

}  // namespace flakerec
