#include "recorder/record/schedule/slicing_scheduler.h"

#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "recorder/probe/system_libraries.h"
#include "recorder/record/intercept/dispatch.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/position/interruption.h"
#include "recorder/record/schedule/lending.h"
#include "recorder/record/schedule/lock_fairness.h"
#include "recorder/record/schedule/split_update.h"
#include "recorder/record/schedule/stepped_search.h"
#include "recorder/record/schedule/wait_history.h"
#include "recorder/syscalls/names.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/instruction.h"

namespace flakerec {
namespace {

struct SliceState {
  // When the run began that we last chose not to preempt, so that it is spared once only.
  Nanoseconds spared_run = 0;
  bool kept_turn_for_signal = false;
};

// Longer than any wait for a disk. A thread that sleeps on may be waiting for another thread of the
// test, which serves a FUSE file system, say.
constexpr Nanoseconds kPatienceWithDisks = 3 * kSecond;

// In a page fault or a buffered call that no interrupt ends.
bool IsStuckInKernel(const Task& task) {
  const std::optional<Nanoseconds> since = task.interrupted_at();
  return since && Now() - *since > kPatienceWithDisks && task.scheduler_state() == 'D';
}

// The thread holds up others, in a call that was not expected to block. They run only if it might
// be waiting for them, as it may write to memory at any moment, which makes the replay inexact.
Next ReviewSlowCall(RecordSession& session, Task& task) {
  constexpr Nanoseconds kPatience = 500 * kMillisecond;  // Longer than a busy machine's delays.
  Call& call = task.call.value();
  const char state = task.scheduler_state();
  if (state != 'S' && state != 'D') return Action::kNone;
  const bool is_exclusive = call.behavior->Has(syscalls::Trait::kExclusive);
  const bool may_write =
      is_exclusive || call.memory_before || (!call.outputs.empty() && call.scratch.size == 0);
  const Nanoseconds patience = is_exclusive || (may_write && state == 'D') ? kPatienceWithDisks
                               : may_write || state == 'D'                 ? kPatience
                                                                           : 0;
  if (Now() - call.started_at < patience) return Action::kNone;
  if (may_write)
    session.journal.WarnInexact(SyscallName(call.number) +
                                " blocked while other threads had to run");
  call.blocks = true;
  return Action::kBlock;
}

Next Preempt(RecordSession& session, Task& task, Seek seek) {
  RecordPosition(session, task, seek);
  if (seek == Seek::kRace || seek == Seek::kRaceAtRelease) {
    BeginSplitUpdate(session, task,
                     task.memory().Read({task.tracee.registers().ip(), arch::kMaxInstructionSize}));
  }
  return Action::kYield;
}

bool HasJustBeenWoken(Task& task) {
  return task.is_parked() && task.IsIn(SYS_futex) &&
         arch::SyscallResult(task.tracee.registers()) == 0;
}

// `was_woken` if the call that it returns from is a wait on a futex.
bool BeginRaceAtRelease(RecordSession& session, Task& task, bool was_woken) {
  SchedulingPolicy& policy = session.turns.policy();
  const auto starts_with_it = [&](ThreadId id) {
    return policy.WaitsInLearntSpin(id) ||
           (was_woken && HasJustBeenWoken(*task.group()->members.at(id)));
  };
  if (!(task.space->has_learnt_spins || was_woken) || !MaySearchBySteps(session, task) ||
      std::ranges::none_of(task.group()->waiting, starts_with_it) ||
      !policy.SeeksRaceAtRelease(task.id())) {
    return false;
  }
  BeginSteppedSearch(task, Seek::kRaceAtRelease);
  return true;
}

}  // namespace

void SlicingScheduler::OnSpawn(Task& /*parent*/, Task& child, uint64_t /*clone_flags*/) {
  slices().NoteBirth(child.id(), Now());
}

void SlicingScheduler::OnNativeRun(Task& task) {
  UncoverCode(task);
  CancelSplitUpdate(task);
}

void SlicingScheduler::OnResume(Task& task, bool takes_signal) {
  if (!takes_signal && RestoreSplitUpdate(session_, task)) StepUnseen(task);
  session_.turns.ConsiderShortSlice(task);
}

Next SlicingScheduler::OnSliceOver(Task& task, bool was_over) {
  if (task.phase() == Phase::kInCall) return ReviewSlowCall(session_, task);
  if (task.phase() != Phase::kRunning) return Action::kNone;
  if (IsStuckInKernel(task)) {
    session_.journal.Abandon("a thread was stuck in the kernel while others had to run");
    session_.lets_all_go = true;
    if (IsLending(task)) RecallPausedThreads(session_, task);
    return Action::kBlock;
  }
  if (const Nanoseconds grace = was_over ? 0 : slices().Grace(task.id()); grace != 0) {
    RequestStopAtNextCall(task);
    task.group()->deadline = Now() + grace;
  } else {
    task.Interrupt();
  }
  return Action::kNone;
}

// A thread in the C library is most likely on its way from one syscall to the next.
bool SlicingScheduler::IsPoorPlaceForRace(Task& task) const {
  const Address ip = task.tracee.registers().ip();
  const FileRegion* region = task.space->files.At(ip);
  return kBufferCodeRange.Contains(ip) ||
         (region != nullptr && IsSystemLibrary(region->file->name));
}

Next SlicingScheduler::OnInterrupt(Task& task, bool must_stop) {
  const Seek search = EndSteppedSearch(task);
  if (search != Seek::kNothing && !must_stop && task.IsUnmoved() && !task.tracee.HasPendingFault())
    return Preempt(session_, task, search);
  const auto is_too_early_for_race = [&] {
    return slices().SeeksRace(task.id()) && IsPoorPlaceForRace(task) &&
           std::exchange(task.state<SliceState>().spared_run, task.started_at()) !=
               task.started_at();
  };
  // On a busy machine, a whole slice may pass before the thread gets a core.
  if (!must_stop && task.group()->holders.size() == 1 &&
      (task.IsUnmoved() || is_too_early_for_race())) {
    Turns::Renew(task);
    slices().NoteIdleInterrupt();
    session_.turns.ConsiderShortSlice(task);
  }
  if (!(must_stop || Turns::MustYield(task)) || IsPastDispatchedCall(task) ||
      task.tracee.HasPendingFault()) {
    return RunOnUnaffected(session_, task);
  }
  const bool seeks_race = !must_stop && !task.IsUnmoved() && slices().SeeksRace(task.id());
  return Preempt(session_, task, seeks_race ? Seek::kRace : Seek::kNothing);
}

void SlicingScheduler::OnYield(Task& task) {
  task.state<SliceState>().kept_turn_for_signal = false;
}

Next SlicingScheduler::AfterCall(Task& task, const EndedCall& call) {
  const auto& [number, topic, result, has_waited, has_read_clock, woken] = call;
  if (number == SYS_sched_yield && Turns::HasRival(task) && !IgnoresYield(task)) {
    OnSpinning(task);
    slices().NoteYield(task.id());
    return BeginFreeLockSearch(session_, task) ? Action::kStartRunning : Action::kYield;
  }
  // A thread that has signalled its own process expects to get that signal itself. Not twice in a
  // row, or a loop of such calls would starve the others.
  bool& keeps_turn = task.state<SliceState>().kept_turn_for_signal;
  keeps_turn = !keeps_turn && (number == SYS_kill || number == SYS_rt_sigqueueinfo) &&
               topic == syscalls::Topic::kSignals && !session_.stopping &&
               task.group()->holders.size() == 1;
  if (keeps_turn) return Action::kStartRunning;

  const bool has_polled = has_waited && IsFruitlessPoll(number, result);
  if (has_waited && !has_polled) slices().NoteWait(task.id());
  if (has_waited && number == SYS_futex) {
    NoteFutexReturn(task);
    if (result != -ETIMEDOUT) ++session_.futex_wake_count;
  }
  const bool hands_over = woken && slices().HandsOverAfterWaking(KeepsWokenWaiting(task));
  if (hands_over) AwaitWoken(session_, task, *woken);
  const bool gives_way = GivesWayAfter(task, call, hands_over);
  if ((gives_way || has_polled || Turns::MustYield(task)) && BeginFreeLockSearch(session_, task))
    return Action::kStartRunning;
  // Threads that are woken all the time would spend the budget on nothing else.
  const bool was_woken = has_waited && number == SYS_futex && result == 0 && !HandsOffOften(task);
  if (!gives_way && BeginRaceAtRelease(session_, task, was_woken)) return Action::kStartRunning;
  return gives_way ? Action::kYield : Action::kContinue;
}

}  // namespace flakerec
