#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <optional>
#include <unordered_map>

#include "recorder/os/clock.h"
#include "recorder/schedule/random.h"
#include "traces_schema/ids.h"

namespace flakerec {

// Who runs next in a plain recording, and in any recording for how long. It varies the order so as
// not to hide races, but starves no thread and leaves no core idle.
class SchedulingPolicy {
 public:
  // `short_slices` is how many preemptions it may spend at once on looking for races.
  SchedulingPolicy(uint64_t seed, int short_slices)
      : random_(seed), most_short_slices_(short_slices), short_slices_(short_slices) {}

  // Takes the next thread to run from `waiting`, which is in order of arrival and not empty.
  ThreadId Pick(std::deque<ThreadId>& waiting, Nanoseconds now);
  // Whether a thread that others wait for gives way after a syscall.
  bool SwitchesAfterCall(ThreadId thread, bool has_spawned);

  // Where preemptions are costly, the woken thread might otherwise wait for a long time.
  bool HandsOverAfterWaking(bool is_costly) { return random_.Chance(is_costly ? 0.9 : 0.1); }
  // For a thread that gives way after a syscall: whether it has done so for long enough, with never
  // a wait, to be worth a preemption of that cost outside any lock.
  bool SeeksFreeLock(ThreadId thread, Nanoseconds cost, Nanoseconds now);
  // Such a search mostly goes by the lock's value. Otherwise it passes this many atomic
  // instructions, as the first may be an unlock.
  std::optional<int> AtomicsToPass() {
    return random_.Chance(0.7) ? std::nullopt : std::optional(random_.OneOf({0, 0, 1, 1, 2}));
  }
  // How far it may step. At times only a little, as a lock need not be made of atomic instructions.
  int StepsToFreeLock() {
    return random_.Chance(0.8) ? 400 : static_cast<int>(random_.Between(4, 100));
  }

  // How long `thread` may go on running once another one waits.
  Nanoseconds Slice(ThreadId thread);
  // For a thread that is resumed while another waits: an earlier end, in the hope of a race.
  std::optional<Nanoseconds> ShortSlice(ThreadId thread, Nanoseconds now);
  // How much longer to wait for a syscall, where a switch is cheap, before a preemption.
  Nanoseconds Grace(ThreadId thread) const;
  // Whether its present slice is a short one, which is best ended just before a store.
  bool SeeksRace(ThreadId thread) const { return HistoryOf(thread).has_short_slice; }

  // A thread that spins is running in parallel from the moment that it is released, as are threads
  // that are woken together, so the races are then a few instructions wide. Whether to step one of
  // them on to a store, and past how many. The first may be the release itself.
  bool SeeksRaceAtRelease(ThreadId thread);
  int StoresToPass() { return random_.OneOf({0, 1, 1, 2, 3}); }
  bool WaitsInLearntSpin(ThreadId thread) const { return HistoryOf(thread).waits_in_learnt_spin; }

  // For the choices that the buffer's code makes.
  uint64_t DrawSeed() { return random_.Next(); }

  // Under Clock::kSteppedBranches, half of all slices are this many instructions.
  std::optional<int> SteppedSlice() {
    return random_.Chance(0.5) ? std::optional<int>(random_.Between(1, 300)) : std::nullopt;
  }

  // Now and then, how many steps past the end of its slice to stop it.
  std::optional<int> StraySteps(ThreadId thread);
  bool IsSpinning(ThreadId thread) const { return HistoryOf(thread).spinning; }

  // A preemption of `thread` took `cost`. `spinning` says that it had done nothing since the last.
  void NotePreemption(ThreadId thread, Nanoseconds cost, bool spinning, Nanoseconds now);
  // A slice has ended, and the thread was left to run on.
  void NoteIdleInterrupt() {
    short_slices_ = std::max(short_slices_ - 0.25, std::min(short_slices_, 0.0));
  }
  void NoteLearntSpin(ThreadId thread, Nanoseconds now);
  // The buffer's code has switched from the one to the other, which has had the rest of its slice.
  void NoteSlicePassed(ThreadId from, ThreadId to);
  // A thread has woken from a sleep of that length, and `holder` keeps it waiting. Linux would run
  // it at once. Returns how long it may be kept, if that is less than a slice.
  std::optional<Nanoseconds> NoteSleepEnd(ThreadId sleeper, Nanoseconds length, ThreadId holder);
  void NoteYield(ThreadId thread) { yielder_ = thread; }
  void NoteBirth(ThreadId thread, Nanoseconds now);
  void NoteSwitchAtSyscall(ThreadId thread);
  void NoteWait(ThreadId thread) {
    histories_[thread].busy = {};
    histories_[thread].polls = false;
  }
  // Whether its latest run of buffered calls has found nothing, time after time.
  void NotePolling(ThreadId thread, bool polls) { histories_[thread].polls = polls; }
  bool Polls(ThreadId thread) const { return HistoryOf(thread).polls; }
  // Whether the call at which a poller is to give way is made first. The search for a free lock
  // starts from there.
  bool MakesPollersCall() { return random_.Chance(0.25); }
  void NoteRelease(ThreadId thread, Nanoseconds now);
  void Forget(ThreadId thread) { histories_.erase(thread); }

 private:
  struct BusySpell {
    int switches = 0;       // Since the latest search for a free lock.
    Nanoseconds since = 0;  // When the first of those switches was.
    int searches = 0;
  };

  struct History {
    BusySpell busy;
    Nanoseconds preemption_cost = 0;
    bool spinning = false;
    bool waits_in_learnt_spin = false;
    bool polls = false;
    bool has_short_slice = false;
    bool is_hurried = false;  // Its slice has been cut short for a sleeper.
    int times_passed_over = 0;
    // After a short slice, polling or a spin, and at some births, the others go first for a slice
    // or two.
    Nanoseconds goes_last_until = 0;
    // At other births it goes first, and is left alone through the C library's start-up calls.
    int undisturbed_runs = 0;
  };

  History HistoryOf(ThreadId thread) const;

  Random random_;
  double most_short_slices_;
  double short_slices_;
  std::optional<Nanoseconds> earned_until_;
  std::optional<ThreadId> last_holder_;
  std::optional<ThreadId> yielder_;  // Until the next pick.
  std::optional<ThreadId> goes_first_;
  std::unordered_map<ThreadId, History> histories_;
};

}  // namespace flakerec
