#include "recorder/record/model/turns.h"

#include <algorithm>
#include <utility>

namespace flakerec {
namespace {

// How long a holder is left alone when it has been asked to stop, or has been spared. An interrupt
// is answered well within it.
constexpr Nanoseconds kNextLook = kMillisecond;

}  // namespace

void Turns::Join(Task& task, std::shared_ptr<Group> group) {
  Leave(task);
  task.turn_.group = group ? std::move(group) : std::make_shared<Group>();
  task.group()->members[task.id()] = &task;
}

void Turns::Leave(Task& task) {
  if (!task.group()) return;
  Release(task);
  Withdraw(task);
  std::exchange(task.turn_.group, nullptr)->members.erase(task.id());
  policy_.Forget(task.id());
}

void Turns::Merge(Task& first, Task& second) {
  const std::shared_ptr<Group> kept = first.turn_.group;
  const std::shared_ptr<Group> dissolved = second.turn_.group;
  if (kept == dissolved) return;
  for (const auto& [id, task] : dissolved->members) task->turn_.group = kept;
  kept->members.merge(dissolved->members);
  kept->holders.insert(kept->holders.end(), dissolved->holders.begin(), dissolved->holders.end());
  kept->waiting.insert(kept->waiting.end(), dissolved->waiting.begin(), dissolved->waiting.end());
  *dissolved = {};
  if (!kept->waiting.empty()) NoteContention(kept);
}

void Turns::NoteContention(const std::shared_ptr<Group>& group) {
  if (std::find(contended_.begin(), contended_.end(), group) == contended_.end()) {
    contended_.push_back(group);
  }
  if (!group->deadline && !group->holders.empty()) {
    group->deadline = Now() + policy_.Slice(group->holders.front()->id());
  }
}

void Turns::Want(Task& task, bool has_used_slice) {
  task.turn_.is_wanted = true;
  task.turn_.has_used_slice = has_used_slice;
  scheduler_->OnQueued(task);
  auto& waiting = task.group()->waiting;
  if ((task.turn_.is_suspended && !task.is_ending()) || std::ranges::count(waiting, task.id()) != 0)
    return;
  waiting.push_back(task.id());
  NoteContention(task.group());
}

void Turns::Withdraw(Task& task) {
  std::erase(task.group()->waiting, task.id());
  if (!task.group()->waiting.empty()) return;
  task.group()->deadline.reset();
  task.group()->slice_over = false;
}

void Turns::Suspend(Task& task) {
  task.turn_.is_suspended = true;
  Withdraw(task);
}

void Turns::Unsuspend(Task& task) {
  task.turn_.is_suspended = false;
  if (task.turn_.is_wanted && !task.is_ending()) Want(task);
}

void Turns::Pass(Task& holder, Task& next) {
  Group& group = *holder.group();
  std::erase(group.waiting, next.id());
  std::ranges::replace(group.holders, &holder, &next);
  holder.turn_.is_held = next.turn_.is_wanted = false;
  next.turn_.is_held = true;
  policy_.NoteSlicePassed(holder.id(), next.id());
}

void Turns::Release(Task& task) {
  if (!std::exchange(task.turn_.is_held, false)) return;
  policy_.NoteRelease(task.id(), Now());
  task.was_switched_out = true;
  std::erase(task.group()->holders, &task);
  if (!task.group()->holders.empty()) return;
  task.group()->deadline.reset();
  task.group()->slice_over = false;
}

Task* Turns::GrantNext() {
  scheduler_->BeforePicking();
  std::erase_if(contended_, [](const auto& group) { return group->waiting.empty(); });
  end_of_delay_.reset();
  for (const std::shared_ptr<Group>& group : contended_) {
    if (!group->holders.empty()) continue;
    const Scheduler::Choice choice = scheduler_->Pick(*group);
    if (!choice.thread) {
      end_of_delay_ = Earlier(end_of_delay_, choice.wait_until);
      continue;
    }
    Task* task = group->members.at(*choice.thread);
    task->turn_.is_wanted = false;
    task->turn_.is_held = true;
    group->holders.push_back(task);
    const auto remainder = std::exchange(group->remainder, std::nullopt);
    // A thread that polls would otherwise begin a new slice with each call, and never end one.
    const bool continues_slice = remainder && remainder->thread == task->id() &&
                                 Now() - remainder->left_at < kNextLook && !group->waiting.empty();
    if (continues_slice) group->deadline = remainder.value().deadline;
    if (!group->waiting.empty()) NoteContention(task->group());
    scheduler_->OnTurn(*task, continues_slice);
    return task;
  }
  return nullptr;
}

bool Turns::MustYield(const Task& task) {
  const Group& group = *task.group();
  return group.holders.size() > 1 || group.slice_over ||
         (group.deadline && *group.deadline <= Now());
}

void Turns::ConsiderShortSlice(Task& task) {
  if (!task.group()->deadline) return;
  const Nanoseconds now = Now();
  if (const auto length = policy_.ShortSlice(task.id(), now))
    task.group()->deadline = std::min(*task.group()->deadline, now + *length);
}

void Turns::Renew(Task& task) {
  task.group()->slice_over = false;
  if (task.group()->deadline) task.group()->deadline = Now() + kNextLook;
}

bool Turns::EndSlice(Group& group) {
  group.deadline = Now() + kNextLook;
  return std::exchange(group.slice_over, true);
}

std::optional<Nanoseconds> Turns::NextDeadline() const {
  std::optional<Nanoseconds> earliest;
  for (const auto& group : contended_) earliest = Earlier(earliest, group->deadline);
  return earliest;
}

std::vector<std::shared_ptr<Group>> Turns::Overdue(Nanoseconds now) const {
  std::vector<std::shared_ptr<Group>> overdue;
  for (const auto& group : contended_) {
    if (group->deadline && *group->deadline <= now) overdue.push_back(group);
  }
  return overdue;
}

}  // namespace flakerec
