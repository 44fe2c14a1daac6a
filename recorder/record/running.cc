#include "recorder/record/running.h"

#include <utility>

#include "recorder/record/branch_clock.h"
#include "recorder/record/buffering.h"
#include "recorder/record/detach.h"
#include "recorder/record/directing.h"
#include "recorder/record/dispatch.h"
#include "recorder/record/probing.h"
#include "recorder/record/rseq.h"
#include "recorder/record/signal_routing.h"
#include "recorder/record/signals.h"
#include "recorder/record/split_update.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/tracee/remote_syscalls.h"

namespace flakerec {
namespace {

// The kernel looks at the low half only, which says "no syscall", and overwrites all of it whenever
// it is entered. Equal registers alone would not prove that a thread has stood still.
constexpr uint64_t kUnmovedMark = 0xffffffff;

ResumeMode RunningMode(const Task& task) {
  return task.process->has_own_filter ? ResumeMode::kUntilSyscall : ResumeMode::kRun;
}

}  // namespace

void Interrupt(Task& task) {
  if (!std::exchange(task.interrupt_sent, true)) task.interrupt_sent_at = Now();
  task.tracee.Interrupt();
}

bool IsUnmoved(Task& task) { return task.tracee.syscall_number() == kUnmovedMark; }

void MarkUnmoved(Task& task) {
  task.started_with = task.tracee.registers();
  task.tracee.set_syscall_number(kUnmovedMark);
}

void StartRunning(Tree& tree, Task& task, int signal) {
  ReleaseHeldSignal(task);
  if (signal == 0) {
    if (LetGoIfWanted(tree, task)) return;
    if (tree.uses_dispatch) EnableDispatch(task);
    if (std::exchange(task.was_switched_out, false)) RecordContextSwitch(tree, task);
  }
  MarkUnmoved(task);
  if (task.tracee.owes_group_stop() && signal == 0) {
    // The interrupt is reported before any instruction runs, as a group stop if that still holds.
    task.tracee.set_owes_group_stop(false);
    tree.turns.Release(task);
    task.phase = Task::Phase::kJobStopped;
    task.tracee.Interrupt();
    task.tracee.Resume(ResumeMode::kRun);
    return;
  }
  PrepareBuffer(tree, task);
  Registers registers = task.started_with;
  registers.set_ip(task.space->patches.RunningAddress(registers.ip()));
  task.tracee.set_registers(registers);
  task.phase = Task::Phase::kRunning;
  task.started_at = Now();
  task.has_unread_calls = task.space->patches.has_syscall_stubs();
  if (tree.director) {
    tree.director->Depart(task.id(), task.started_at);
    if (signal == 0) StartProbing(tree, task);
  } else if (signal == 0) {
    FinishSplitUpdate(tree, task);
  }
  tree.turns.ConsiderShortSlice(task);
  if (signal == 0) {
    StartCounting(tree, task);
  } else {
    task.branches.reset();
  }
  task.tracee.Resume(RunningMode(task), signal);
}

bool StepUnseen(Task& task) {
  const bool has_stepped =
      RemoteSyscalls(task.tracee).Run(ResumeMode::kOneInstruction).signal() == SIGTRAP;
  RestoreIgnoredTrap(task);
  return has_stepped;
}

void KeepRunning(Task& task, int signal) {
  if (task.branches) task.branches->NoteFreeRun();
  task.tracee.Resume(RunningMode(task), signal);
}

void Yield(Tree& tree, Task& task) {
  task.phase = Task::Phase::kStopped;
  task.kept_turn_for_signal = false;
  task.has_used_slice = task.has_turn && Turns::MustYield(task);
  if (tree.director) DirectSliceEnd(tree, task);
  tree.turns.Release(task);
  tree.turns.Want(task);
}

void Continue(Tree& tree, Task& task) {
  if (task.has_turn && !tree.stopping && !Turns::MustYield(task)) return StartRunning(tree, task);
  tree.turns.policy().NoteSwitchAtSyscall(task.id());
  Yield(tree, task);
}

Entry Arrive(Tree& tree, Task& task, EventBody body) {
  RecordBufferedCalls(tree, task);
  return {tree.journal, task, std::move(body), task.MillisecondsRunning()};
}

int64_t Inject(Task& task, uint64_t number, const syscalls::Arguments& arguments) {
  return RemoteSyscalls(task.tracee).Call(kInjectionInstruction, number, arguments);
}

}  // namespace flakerec
