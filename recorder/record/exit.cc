#include "recorder/record/exit.h"

#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <algorithm>
#include <vector>

#include "recorder/os/proc.h"
#include "recorder/record/buffering.h"
#include "recorder/record/debugging.h"
#include "recorder/record/directing.h"
#include "recorder/record/generated_code.h"
#include "recorder/record/output.h"
#include "recorder/record/running.h"
#include "recorder/record/syscalls.h"

namespace flakerec {
namespace {

bool IsIn(const Task& task, uint64_t number) { return task.call && task.call->number == number; }

void AddRobustFutexes(const Task& task, std::vector<LastWord>& words) {
  struct Head {
    uint64_t next;
    uint64_t futex_offset;
    uint64_t pending;
  };
  if (task.robust_list.is_null()) return;
  const auto head = task.memory().Load<Head>(task.robust_list);
  // The lowest bit of a link marks a priority-inheriting futex.
  auto add = [&](uint64_t link) {
    const Address address((link & ~uint64_t{1}) + head.futex_offset);
    const auto value = task.memory().Load<uint32_t>(address);
    if ((value & FUTEX_TID_MASK) == static_cast<uint32_t>(Raw(task.id()))) {
      words.push_back({address, (value & FUTEX_WAITERS) | FUTEX_OWNER_DIED});
    }
  };
  uint64_t link = head.next;
  for (int count = 0; count < ROBUST_LIST_LIMIT && link != 0 && Address(link) != task.robust_list;
       ++count) {
    add(link);
    link = task.memory().Load<uint64_t>(link & ~uint64_t{1});
  }
  if (head.pending != 0) add(head.pending);
}

bool IsInExec(const Task& task) { return IsIn(task, SYS_execve) || IsIn(task, SYS_execveat); }

bool ProcessHasTurn(const Task& task) {
  const auto& holders = task.group->holders;
  return std::any_of(holders.begin(), holders.end(),
                     [&](const Task* holder) { return holder->process == task.process; });
}

void AwaitLastWords(Tree& tree, const Task& task) {
  // The kernel writes them early in an exit, of which the rest may wait for anything.
  const Nanoseconds deadline = Now() + 2 * kSecond;
  if (!task.is_leader() && IsIn(task, SYS_exit)) {
    if (const auto death = tree.stops.WaitFor(task.id(), Now() + kMillisecond))
      return tree.stops.PutBack(*death);
  }
  // A leader's death is not reported while it has threads, and one of them may take over its id in
  // an exec. The first process of a PID namespace even waits for us.
  const auto is_replaced = [&] {
    return std::ranges::any_of(tree.stops.Unhandled(), [&](const Stop& stop) {
      return stop.thread == task.id() && stop.kind() == Stop::Kind::kExec;
    });
  };
  while (HasMemory(task.id()) && !is_replaced() && Now() < deadline) sched_yield();
}

void AddLastWords(const Task& task, const std::vector<LastWord>& words, Event& event) {
  for (const LastWord& word : words) {
    // A priority-inheriting futex may have a new owner by now.
    Bytes value = task.memory().Read({word.address, sizeof word.value});
    if (value.empty()) value.assign(BytesOf(word.value).begin(), BytesOf(word.value).end());
    event.effects.emplace_back(effect::WriteMemory{word.address, value});
  }
}

void RecordExit(Tree& tree, Task& task, int wait_status, const std::vector<LastWord>& words) {
  if (task.recorded_as) {
    Event exit{*task.recorded_as, event::Exit{wait_status}, {}, std::nullopt};
    AddLastWords(task, words, exit);
    tree.journal.Append(exit);
  }
  DropCall(tree, task);
  ReleaseDebuggees(tree, task);
  if (tree.director) DirectExit(tree, task);
  tree.turns.Leave(task);
  task.phase = Task::Phase::kExited;
  task.parked.reset();
  task.idle_loop.reset();
  task.space.reset();
}

// A thread that was killed as it ran replays up to its last call.
void RecordLastCalls(Tree& tree, Task& task) {
  if (!task.space || RecordBufferedCalls(tree, task) != LastCall::kBuffered) return;
  tree.journal.Append({task.id(),
                       event::Interruption{point::AfterBufferedCall()},
                       {},
                       std::nullopt,
                       task.MillisecondsRunning()});
}

}  // namespace

std::vector<LastWord> LastWords(const Task& task, bool process_survives) {
  bool has_survivor = false;
  bool memory_survives = false;
  for (const auto& [id, other] : task.group->members) {
    if (other == &task || other->is_ending() ||
        (other->process == task.process && (!process_survives || IsInExec(*other)))) {
      continue;
    }
    has_survivor = true;
    memory_survives = other->space == task.space;
    if (memory_survives) break;
  }
  std::vector<LastWord> words;
  if (has_survivor) AddRobustFutexes(task, words);
  if (memory_survives && !task.cleared_at_exit.is_null() &&
      task.memory().Read({task.cleared_at_exit, sizeof(uint32_t)}).size() == sizeof(uint32_t)) {
    words.push_back({task.cleared_at_exit, 0});
  }
  return words;
}

void RecordLastWords(Tree& tree, const Task& task, const std::vector<LastWord>& words) {
  if (words.empty() || !task.recorded_as) return;
  Event change{*task.recorded_as, event::Change(), {}, std::nullopt};
  AddLastWords(task, words, change);
  tree.journal.Append(change);
}

void MarkThreadKilled(Tree& tree, Task& task) {
  if (task.is_ending()) return;
  task.was_killed_running = task.phase == Task::Phase::kRunning;
  task.phase = Task::Phase::kKilled;
  task.parked.reset();
  if (task.group) Turns::Withdraw(task);
  LeaveOutputQueue(tree, task);
}

void MarkKilled(Tree& tree, const Process& process) {
  for (const auto& [id, task] : tree.tasks) {
    if (task->process.get() == &process && !IsInExec(*task)) {
      MarkThreadKilled(tree, *task);
    }
  }
}

void AwaitKill(Tree& tree, Task& sender) {
  const Call& call = sender.call.value();
  const bool names_process = call.number == SYS_kill || call.number == SYS_rt_sigqueueinfo;
  if (!names_process && call.number != SYS_pidfd_send_signal) return;
  if (static_cast<int>(call.arguments[1]) != SIGKILL) return;
  tree.stops.PutBack(sender.tracee.Wait());

  // The number may be a group's, or from another PID namespace, so ask the kernel.
  auto mark_if_killed = [&](const Task& task) {
    const bool killed =
        (ReadStatusField(task.id(), "ShdPnd", 16) & kernel::SignalBit(SIGKILL)) != 0;
    if (killed) MarkKilled(tree, *task.process);
    return killed;
  };
  const Task* named =
      names_process ? tree.Find(ThreadId{static_cast<int32_t>(call.arguments[0])}) : nullptr;
  if (named != nullptr && mark_if_killed(*named)) return;
  for (const auto& [id, task] : tree.tasks) {
    if (task->is_leader()) mark_if_killed(*task);
  }
}

void HandleExiting(Tree& tree, Task& task, const Stop& stop) {
  const auto wait_status = static_cast<int>(task.tracee.ReadEventMessage());
  // Only a seccomp filter can kill one thread of several.
  const bool dies_alone = !task.space || IsIn(task, SYS_exit) ||
                          (task.process->has_own_filter && WTERMSIG(wait_status) == SIGSYS);

  if (!dies_alone && !task.is_ending()) MarkKilled(tree, *task.process);
  MarkThreadKilled(tree, task);
  RecordLastCalls(tree, task);
  RecordLastOutput(tree, task);

  std::vector<LastWord> words;
  if (task.space) {
    const bool has_passed = wait_status == 0 && !tree.parents.contains(task.process->id);
    if (!IsIn(task, SYS_exit) && (!has_passed || tree.options.is_always_kept))
      CheckAllGeneratedCode(tree, task);
    words = LastWords(task);
    const auto& members = task.group->members;
    if (task.was_killed_running && !IsUnmoved(task) &&
        std::any_of(members.begin(), members.end(),
                    [](const auto& member) { return !member.second->is_ending(); })) {
      tree.journal.WarnInexact("a process that shares memory with another was killed as it ran");
    }
  }
  if (!words.empty() && !ProcessHasTurn(task)) {
    task.parked = stop;
    return tree.turns.Want(task);
  }
  task.tracee.Resume(ResumeMode::kRun);
  if (!words.empty()) AwaitLastWords(tree, task);
  RecordExit(tree, task, wait_status, words);
}

void RecordDeparture(Tree& tree, Task& task, int wait_status) {
  RecordExit(tree, task, wait_status, {});
}

void HandleDeath(Tree& tree, Task& task, int wait_status) {
  if (task.phase != Task::Phase::kExited) {
    RecordLastCalls(tree, task);
    RecordExit(tree, task, wait_status, {});
  }
  if (task.is_leader()) --tree.process_count;
  tree.shared_core.Forget(task.id());
  tree.tasks.erase(task.id());
}

}  // namespace flakerec
