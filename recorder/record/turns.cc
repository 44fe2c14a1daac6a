#include "recorder/record/turns.h"

#include <algorithm>
#include <utility>

namespace flakerec {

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
  std::erase(task.group->holders, &task);
  if (!task.group->holders.empty()) return;
  task.group->deadline.reset();
  task.group->slice_over = false;
}

Task* Turns::GrantNext() {
  std::erase_if(contended_, [](const auto& group) { return group->waiting.empty(); });
  const auto free = std::find_if(contended_.begin(), contended_.end(),
                                 [](const auto& group) { return group->holders.empty(); });
  if (free == contended_.end()) return nullptr;
  const std::shared_ptr<Group> group = *free;
  Task* task = group->members.at(policy_.Pick(group->waiting));
  task->wants_turn = false;
  task->has_turn = true;
  group->holders.push_back(task);
  if (!group->waiting.empty()) NoteContention(group);
  return task;
}

bool Turns::MustYield(const Task& task) {
  const Group& group = *task.group;
  return group.holders.size() > 1 || group.slice_over ||
         (group.deadline && *group.deadline <= Now());
}

void Turns::Renew(Task& task) {
  task.group->slice_over = false;
  if (task.group->deadline) task.group->deadline = Now() + kMillisecond;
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
