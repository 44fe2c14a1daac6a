#pragma once

#include <optional>

#include "recorder/record/tree.h"

// What a blocked thread is waiting for.
namespace flakerec {

// Whether the thread is in a call that may block, and is not known to have returned.
bool IsWaiting(const Task& task);
// Handles its return, if that is imminent.
void AwaitSleepOrReturn(Tree& tree, ThreadId id);

std::optional<Address> FutexWokenBy(const Call& call);
std::optional<Address> FutexWaitedOn(const Call& call);

// For a call that ends at some time, if nothing ends it earlier.
std::optional<ChaosThread::Sleep> SleepOf(const Task& task, const Call& call);

// Sees when every thread waits, with no timeout, for something that only another could do. It says
// no when in doubt.
class DeadlockWatch {
 public:
  // For when the recorder has nothing else to do.
  bool IsDeadlocked(Tree& tree);
  std::optional<Nanoseconds> next_look() const { return next_look_; }

 private:
  std::optional<Nanoseconds> next_look_;
  EventNumber latest_event_{};
  bool was_stuck_ = false;
};

}  // namespace flakerec
