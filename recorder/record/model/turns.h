#pragma once

#include <deque>
#include <memory>
#include <unordered_map>
#include <vector>

#include "recorder/record/model/scheduler.h"
#include "recorder/schedule/policy.h"

// Only one of the threads that share writable memory may run at a time, or the order of their
// accesses would be unknown. That thread has the *turn*. Separate groups of threads run in
// parallel.
namespace flakerec {

struct Group {
  std::unordered_map<ThreadId, Task*> members;
  // More than one only just after a merge.
  std::vector<Task*> holders;
  std::deque<ThreadId> waiting;
  // While threads wait: when the recorder next looks at the holder, and whether its slice is over.
  std::optional<Nanoseconds> deadline;
  bool slice_over = false;
  // A call may have woken members that are not in `waiting` yet. Only chaos keeps this.
  bool may_have_woken = false;
  // What the last holder had left of its slice when it made a call that might block.
  struct Remainder {
    ThreadId thread{};
    Nanoseconds left_at = 0;
    Nanoseconds deadline = 0;
  };
  std::optional<Remainder> remainder;
};

// The run queues. The scheduler picks from them, and the policy says how long a slice is.
class Turns {
 public:
  Turns(uint64_t seed, const std::unique_ptr<Scheduler>& scheduler)
      : policy_(seed, scheduler->short_slices()), scheduler_(scheduler) {}

  SchedulingPolicy& policy() { return policy_; }
  const SchedulingPolicy& policy() const { return policy_; }

  // Leaves any group, and joins a new one if `group` is null.
  void Join(Task& task, std::shared_ptr<Group> group);
  void Leave(Task& task);
  void Merge(Task& first, Task& second);

  // `has_used_slice` says that it waits for that reason, and not because it has just woken.
  void Want(Task& task, bool has_used_slice = false);
  void Release(Task& task);
  // To a waiting thread, with what is left of the slice.
  void Pass(Task& holder, Task& next);
  // Takes the task out of the queue until Want is called again.
  static void Withdraw(Task& task);
  // A suspended thread gets no turn, unless it is to exit.
  static void Suspend(Task& task);
  void Unsuspend(Task& task);

  // Gives the turn to a waiting thread of some group where it is free.
  Task* GrantNext();
  // The groups that may be due for that.
  std::vector<std::shared_ptr<Group>> contended() const { return contended_; }

  static bool IsAlone(const Task& task) { return task.group()->members.size() == 1; }
  static bool HasRival(const Task& task) { return !task.group()->waiting.empty(); }
  static bool HasUsedSlice(const Task& task) { return task.turn_.has_used_slice; }
  static bool MustYield(const Task& task);
  // For the holder, as it is resumed.
  void ConsiderShortSlice(Task& task);
  // Gives the holder a little longer.
  static void Renew(Task& task);
  // For an overdue group. Returns whether its slice was over already.
  static bool EndSlice(Group& group);

  std::optional<Nanoseconds> NextDeadline() const;
  // When the scheduler may next let a thread of an idle group run, by the test's clock.
  std::optional<Nanoseconds> end_of_delay() const { return end_of_delay_; }
  std::vector<std::shared_ptr<Group>> Overdue(Nanoseconds now) const;

 private:
  void NoteContention(const std::shared_ptr<Group>& group);

  SchedulingPolicy policy_;
  const std::unique_ptr<Scheduler>& scheduler_;  // It may be replaced.
  std::optional<Nanoseconds> end_of_delay_;
  std::vector<std::shared_ptr<Group>> contended_;
};

}  // namespace flakerec
