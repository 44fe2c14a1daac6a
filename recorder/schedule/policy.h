#pragma once

#include <cstdint>
#include <deque>
#include <unordered_map>

#include "traces_schema/ids.h"

namespace flakerec {

// Who runs next, and for how long. Times are in nanoseconds.
class SchedulingPolicy {
 public:
  SchedulingPolicy(uint64_t seed, bool chaos) : state_(seed), chaos_(chaos) {}

  // Takes the next thread to run from `waiting`, which is in order of arrival and not empty.
  ThreadId Pick(std::deque<ThreadId>& waiting);

  // How long `thread` may go on running once another one waits.
  int64_t Slice(ThreadId thread);

  // How much longer to wait for a syscall, where a switch is cheap, before a preemption.
  int64_t Grace(ThreadId thread) const;

  // A preemption of `thread` took `cost`. `spinning` says that it had done nothing since the last.
  void NotePreemption(ThreadId thread, int64_t cost, bool spinning);
  void NoteSwitchAtSyscall(ThreadId thread);
  void Forget(ThreadId thread) { histories_.erase(thread); }

 private:
  struct History {
    int64_t preemption_cost = 0;
    bool spinning = false;
  };

  History HistoryOf(ThreadId thread) const;
  uint64_t Random(uint64_t bound);

  uint64_t state_;
  bool chaos_;
  std::unordered_map<ThreadId, History> histories_;
};

}  // namespace flakerec
