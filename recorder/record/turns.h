#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <unordered_map>
#include <vector>

#include "recorder/os/clock.h"
#include "recorder/record/task.h"
#include "recorder/schedule/chaos_policy.h"
#include "recorder/schedule/policy.h"

namespace flakerec {

// Threads that share writable memory. One of them runs at a time; separate groups run in parallel.
struct Group {
  std::unordered_map<ThreadId, Task*> members;
  // More than one only just after a merge.
  std::vector<Task*> holders;
  std::deque<ThreadId> waiting;
  // While threads wait: when the recorder next looks at the holder, and whether its slice is over.
  std::optional<Nanoseconds> deadline;
  bool slice_over = false;
  bool may_have_woken = false;  // Kept under --chaos only.
  // What the last holder had left of its slice when it made a call that might block.
  struct Remainder {
    ThreadId thread{};
    Nanoseconds left_at = 0;
    Nanoseconds deadline = 0;
  };
  std::optional<Remainder> remainder;
};

// Keeps track of whose turn it is in each group.
class Turns {
 public:
  // `director` may be null.
  Turns(uint64_t seed, ChaosPolicy* director);

  SchedulingPolicy& policy() { return policy_; }
  const SchedulingPolicy& policy() const { return policy_; }

  // Joins a new group if `group` is null.
  void Join(Task& task, std::shared_ptr<Group> group);
  void Leave(Task& task);
  void Merge(Task& first, Task& second);

  void Want(Task& task);
  void Release(Task& task);
  // Takes the task out of the queue until Want is called again.
  static void Withdraw(Task& task);

  // Gives the turn to a waiting thread of some group where it is free.
  Task* GrantNext();
  // Those that may be due for that.
  std::vector<std::shared_ptr<Group>> contended() const { return contended_; }

  static bool IsAlone(const Task& task) { return task.group->members.size() == 1; }
  static bool HasRival(const Task& task) { return !task.group->waiting.empty(); }
  static bool MustYield(const Task& task);
  // For the holder, as it is resumed.
  void ConsiderShortSlice(Task& task);
  // Gives the holder a little longer.
  static void Renew(Task& task);

  std::optional<Nanoseconds> NextDeadline() const;
  // The groups whose deadline has passed. The caller sets the next.
  std::vector<std::shared_ptr<Group>> Overdue(Nanoseconds now) const;

 private:
  void NoteContention(const std::shared_ptr<Group>& group);

  std::optional<ThreadId> Pick(Group& group);

  SchedulingPolicy policy_;
  ChaosPolicy* director_;
  // When the director may next let a thread of an idle group run.
  std::optional<Nanoseconds> end_of_delay_;
  std::vector<std::shared_ptr<Group>> contended_;
};

}  // namespace flakerec
