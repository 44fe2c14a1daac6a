#include "recorder/record/turns.h"

#include <algorithm>
#include <utility>

namespace flakerec {
namespace {

constexpr int kPlainShortSlices = 10;

}  // namespace

Turns::Turns(uint64_t seed, ChaosPolicy* director)
    : policy_(seed, director != nullptr ? director->parameters().short_slices : kPlainShortSlices),
      director_(director) {}

void Turns::Join(Task& task, std::shared_ptr<Group> group) {
  task.group = group ? std::move(group) : std::make_shared<Group>();
  task.group->members[task.id()] = &task;
}

void Turns::Leave(Task& task) {
  if (!task.group) return;
  Release(task);
  Withdraw(task);
  task.group->members.erase(task.id());
  task.group.reset();
  policy_.Forget(task.id());
}

void Turns::Merge(Task& first, Task& second) {
  const std::shared_ptr<Group> kept = first.group;
  const std::shared_ptr<Group> dissolved = second.group;
  if (kept == dissolved) return;
  for (const auto& [id, task] : dissolved->members) Join(*task, kept);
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

void Turns::Want(Task& task) {
  task.wants_turn = true;
  if (director_ != nullptr) director_->NoteWaking(task.id(), Now());
  auto& waiting = task.group->waiting;
  const bool is_held_by_debugger = task.debugger && !task.is_ending();
  if (is_held_by_debugger ||
      std::find(waiting.begin(), waiting.end(), task.id()) != waiting.end()) {
    return;
  }
  waiting.push_back(task.id());
  NoteContention(task.group);
}

void Turns::Withdraw(Task& task) {
  std::erase(task.group->waiting, task.id());
  if (!task.group->waiting.empty()) return;
  task.group->deadline.reset();
  task.group->slice_over = false;
}

void Turns::Release(Task& task) {
  if (!std::exchange(task.has_turn, false)) return;
  policy_.NoteRelease(task.id());
  task.was_switched_out = true;
  std::erase(task.group->holders, &task);
  if (!task.group->holders.empty()) return;
  task.group->deadline.reset();
  task.group->slice_over = false;
}

std::optional<ThreadId> Turns::Pick(Group& group) {
  if (director_ == nullptr) return policy_.Pick(group.waiting, Now());
  const std::vector<ThreadId> waiting(group.waiting.begin(), group.waiting.end());
  const ChaosPolicy::Choice choice = director_->Choose(waiting, Now());
  if (choice.thread) {
    std::erase(group.waiting, *choice.thread);
  } else {
    end_of_delay_ = Earlier(end_of_delay_, choice.wait_until);
  }
  return choice.thread;
}

Task* Turns::GrantNext() {
  std::erase_if(contended_, [](const auto& group) { return group->waiting.empty(); });
  end_of_delay_.reset();
  for (const std::shared_ptr<Group>& group : contended_) {
    const std::optional<ThreadId> next = group->holders.empty() ? Pick(*group) : std::nullopt;
    if (!next) continue;
    Task* task = group->members.at(*next);
    task->wants_turn = false;
    task->has_turn = true;
    group->holders.push_back(task);
    const auto remainder = std::exchange(group->remainder, std::nullopt);
    // A thread that polls would otherwise begin a new slice with each call, and never end one.
    task->continues_slice = remainder && remainder->thread == task->id() &&
                            Now() - remainder->left_at < kMillisecond && !group->waiting.empty();
    if (task->continues_slice) group->deadline = remainder.value().deadline;
    if (!group->waiting.empty()) NoteContention(task->group);
    return task;
  }
  return nullptr;
}

bool Turns::MustYield(const Task& task) {
  const Group& group = *task.group;
  return group.holders.size() > 1 || group.slice_over ||
         (group.deadline && *group.deadline <= Now());
}

void Turns::ConsiderShortSlice(Task& task) {
  if (!task.group->deadline) return;
  const Nanoseconds now = Now();
  if (const auto length = policy_.ShortSlice(task.id(), now))
    task.group->deadline = std::min(*task.group->deadline, now + *length);
}

void Turns::Renew(Task& task) {
  task.group->slice_over = false;
  if (task.group->deadline) task.group->deadline = Now() + kMillisecond;
}

std::optional<Nanoseconds> Turns::NextDeadline() const {
  std::optional<Nanoseconds> earliest = end_of_delay_;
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
