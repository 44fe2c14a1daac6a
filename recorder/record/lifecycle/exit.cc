#include "recorder/record/lifecycle/exit.h"

#include <sched.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>

#include "recorder/os/proc.h"
#include "recorder/record/patch/generated_code.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/position/idle_loops.h"
#include "recorder/record/syscalls/output.h"
#include "recorder/record/syscalls/ptrace_emulation.h"
#include "recorder/record/syscalls/traced_call.h"

namespace flakerec {
namespace {

// From the exit stop until the kernel has written the futexes.
struct PendingExit {
  int wait_status = 0;
  std::vector<ExitFutex> futexes;
};

bool ProcessHasTurn(const Task& task) {
  const auto& holders = task.group()->holders;
  return std::any_of(holders.begin(), holders.end(),
                     [&](const Task* holder) { return holder->process == task.process; });
}

void AwaitExitFutexes(RecordSession& session, const Task& task) {
  // The kernel writes them early in an exit, of which the rest may wait for anything.
  const Nanoseconds deadline = Now() + 2 * kSecond;
  if (!task.is_leader() && task.IsIn(SYS_exit)) {
    if (const auto death = session.stops.WaitFor(task.id(), Now() + kMillisecond))
      return session.stops.PutBack(*death);
  }
  // A leader's death is not reported while it has threads, and one of them may take over its id in
  // an exec. The first process of a PID namespace even waits for us.
  const auto is_replaced = [&] {
    return std::ranges::any_of(session.stops.Unhandled(), [&](const Stop& stop) {
      return stop.thread == task.id() && stop.kind() == Stop::Kind::kExec;
    });
  };
  while (HasMemory(task.id()) && !is_replaced() && Now() < deadline) sched_yield();
}

// A thread that was killed as it ran replays up to its last call.
void RecordLastCalls(RecordSession& session, Task& task) {
  if (!task.space || RecordBufferedCalls(session, task) != LastCall::kBuffered) return;
  session.journal.Append({task.id(),
                          event::Interruption{point::AfterBufferedCall()},
                          {},
                          std::nullopt,
                          task.MillisecondsRunning()});
}

}  // namespace

Next HandleExitStop(RecordSession& session, Task& task) {
  const auto wait_status = static_cast<int>(task.tracee.ReadEventMessage());
  task.state<PendingExit>() = {wait_status, {}};
  // Only a seccomp filter can kill one thread of several.
  const bool dies_alone = !task.space || task.IsIn(SYS_exit) ||
                          (task.process->has_own_filter && WTERMSIG(wait_status) == SIGSYS);
  if (!dies_alone && !task.is_ending()) session.PostKill(*task.process);
  session.Post(task, Action::kMarkKilled);
  return Action::kPrepareExit;
}

Next PrepareExit(RecordSession& session, Task& task) {
  auto& [wait_status, futexes] = task.state<PendingExit>();
  RecordLastCalls(session, task);
  RecordLastOutput(session, task);
  if (!task.space) return Action::kExit;

  const bool has_passed = wait_status == 0 && !session.parents.contains(task.process->id);
  if (!task.IsIn(SYS_exit) && (!has_passed || session.options.is_always_kept))
    CheckAllGeneratedCode(session, task);
  futexes = FindExitFutexes(task, true);
  if (task.was_killed_running() && !task.IsUnmoved() &&
      std::ranges::any_of(task.group()->members,
                          [](const auto& member) { return !member.second->is_ending(); })) {
    session.journal.WarnInexact("a process that shares memory with another was killed as it ran");
  }
  return futexes.empty() || ProcessHasTurn(task) ? Action::kExit : Action::kPark;
}

void FinishExit(RecordSession& session, Task& task) {
  const auto& [wait_status, futexes] = task.state<PendingExit>();
  if (!futexes.empty()) AwaitExitFutexes(session, task);
  RecordExit(session, task, wait_status, futexes);
}

void RecordExit(RecordSession& session, Task& task, int wait_status,
                const std::vector<ExitFutex>& futexes) {
  if (task.recorded_as) {
    Event exit{*task.recorded_as, event::Exit{wait_status}, {}, std::nullopt};
    AddExitFutexes(task, futexes, exit);
    session.journal.Append(exit);
  }
  DropCall(session, task);
  ReleaseDebuggees(session, task);
  session.scheduler->OnExit(task, task.state<ExitFutexAddresses>().cleared_word);
  session.turns.Leave(task);
  ForgetIdleLoop(task);
  task.space.reset();
}

void HandleDeath(RecordSession& session, Task& task, int wait_status) {
  if (task.phase() != Phase::kExited) {
    RecordLastCalls(session, task);
    RecordExit(session, task, wait_status);
  }
  if (task.is_leader()) --session.process_count;
  session.shared_core.Forget(task.id());
  session.tasks.erase(task.id());
}

}  // namespace flakerec
