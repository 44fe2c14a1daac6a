#include "recorder/record/schedule/plain_scheduler.h"

#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <deque>
#include <vector>

#include "recorder/record/intercept/injection.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/schedule/counted_probes.h"
#include "recorder/record/schedule/lending.h"
#include "recorder/record/schedule/slicing_scheduler.h"
#include "recorder/record/schedule/split_update.h"
#include "recorder/record/schedule/wait_history.h"
#include "recorder/record/schedule/waits.h"
#include "recorder/record/time/timeouts.h"
#include "recorder/schedule/stall_policy.h"

namespace flakerec {
namespace {

struct PlainSleep {
  std::optional<Nanoseconds> length;
};

bool AnyRival(const Group& group, const auto& predicate) {
  return std::ranges::any_of(group.waiting,
                             [&](ThreadId id) { return predicate(*group.members.at(id)); });
}

class PlainScheduler final : public SlicingScheduler {
 public:
  PlainScheduler(RecordSession& session, std::unique_ptr<ChaosRemainder> remainder)
      : SlicingScheduler(session), remainder_(std::move(remainder)) {}

  void OnQueued(Task& task) override {
    NoteOutsideRival(task);
    for (Task* holder : task.group()->holders) {
      if (holder->phase() == Phase::kRunning && holder->space && slices().Polls(holder->id()))
        RequestStopAtNextCall(*holder);
    }
    const auto sleep = std::exchange(task.state<PlainSleep>().length, std::nullopt);
    Group& group = *task.group();
    if (!sleep || group.holders.empty() || stall_) return;
    if (const auto wait = slices().NoteSleepEnd(task.id(), *sleep, group.holders.front()->id()))
      group.deadline = Earlier(group.deadline, Now() + *wait);
  }

  // While threads are paused before their waits, those go first that stand in the way of lending,
  // and then those that have work to do.
  Choice Pick(Group& group) override {
    if (stall_ && group.members.contains(stall_->sleeper)) {
      const Stall stall = *stall_;
      const bool is_awake = std::erase(group.waiting, stall.sleeper) != 0;
      if (!is_awake && session_.clock.now() < stall.until && !session_.lets_all_go)
        return {std::nullopt, stall.until};
      stall_.reset();
      if (is_awake) return {stall.sleeper};
    }
    const auto rank = [&](ThreadId id) {
      const Task& task = *group.members.at(id);
      return NeedsOwnRun(task) ? 0 : IsPaused(task) ? 2 : 1;
    };
    if (!AnyRival(group, IsPaused)) return {slices().Pick(group.waiting, Now())};
    std::array<std::deque<ThreadId>, 3> ranks;
    for (const ThreadId id : group.waiting) ranks.at(rank(id)).push_back(id);
    const ThreadId chosen =
        slices().Pick(*std::ranges::find(ranks, false, &std::deque<ThreadId>::empty), Now());
    std::erase(group.waiting, chosen);
    return {chosen};
  }

  void BeforeResume(Task& task) override {
    if (remainder_) remainder_->BeforeResume(task);
  }

  std::optional<Next> OnFault(Task& task, const siginfo_t& fault) override {
    return remainder_ ? HandleCountedProbeTrap(session_, task, fault) : std::nullopt;
  }

  void OnResume(Task& task, bool takes_signal) override {
    SlicingScheduler::OnResume(task, takes_signal);
    if (HasPausedTooLong(task)) RequestStopAtNextCall(task);
    ConsiderLending(session_, task,
                    !takes_signal && (HandsOffOften(task) || AnyRival(*task.group(), IsPaused)));
  }

  // A thread that slept in the kernel now would have to be woken through the recorder, which keeps
  // the others from switching among themselves. So it is paused, if any other has work to do.
  bool PutsOffCall(Task& task, const Call& call) override {
    const bool polls = slices().Polls(task.id()) && Turns::HasRival(task);
    const auto progress = IsPaused(task) || polls ? ReadBufferProgress(task) : std::nullopt;
    if (progress && progress->cursor != task.space->buffer.taken()) {
      NoteNotPaused(task);
      // A poller that gives way before its call saves two stops, but must do so after some too.
      if (polls && !IsNextCallTraced(task) && !slices().MakesPollersCall()) return true;
    }
    const bool is_wait = IsWaitOrYield(call) && !Turns::IsAlone(task);
    if (is_wait && !IsPaused(task)) NoteWaitOrYield(task, Now());
    if (is_wait && call.blocks && HandsOffOften(task) && !HasPausedTooLong(task) &&
        !IsNextCallTraced(task) && CanLend(session_, task) &&
        task.space->patches.Covering(call.entry.ip()) != nullptr && HasRivalWithWork(task)) {
      NotePaused(task, true);
      return true;
    }
    NoteNotPaused(task);
    NoteCallForLending(task, call);
    return false;
  }

  std::optional<Next> OnCallEntry(Task& task, Call& call) override {
    constexpr Nanoseconds kTimeToWake = kMillisecond;
    if (remainder_) remainder_->OnCallEntry(task, call);
    if (stall_ && session_.clock.now() >= stall_->until) stall_.reset();
    task.state<PlainSleep>() = {};
    if (!call.blocks || call.number == SYS_futex || Turns::IsAlone(task)) return std::nullopt;
    const auto sleep = SleepOf(session_, task, call);
    if (!sleep || sleep->is_timeout) return std::nullopt;
    const Nanoseconds now = session_.clock.now();
    task.state<PlainSleep>().length = sleep->until - now;
    if (!stalls_) stalls_.emplace(session_.options.seed, session_.options.max_delay);
    if (!stall_ && stalls_->StallsOthers(sleep->until - now, now))
      stall_ = {task.id(), sleep->until + kTimeToWake};
    return std::nullopt;
  }

  void OnCallExit(Task& task, Call& call, int64_t result) override {
    if (remainder_) remainder_->OnCallExit(task, call, result);
  }

  void ConfigureBuffer(const Task& task, preload::Settings& settings) const override {
    // Threads are born among memory calls, and each traced one is a chance to vary their order.
    constexpr int kTracedAmongThreads = 200;
    settings.alone = Turns::IsAlone(task);
    settings.defers = remainder_ || !Turns::HasRival(task) ||
                      task.space->memory_calls_with_rival >= kTracedAmongThreads;
    settings.has_outside_rival = Turns::HasRival(task);
    settings.traces_wakes = KeepsWokenWaiting(task);
  }

  bool MayTrapSpins() const override { return true; }
  void OnLearntSpin(Task& task) override { NoteWaitOrYield(task, Now()); }

  // Enough for the start of a few threads, where most races are, at about a millisecond each.
  int short_slices() const override { return 10; }

 private:
  bool HasRivalWithWork(Task& task) {
    constexpr size_t kMostLooks = 8;  // Each takes a read of /proc.
    Group& group = *task.group();
    const auto has_work = [&] { return AnyRival(group, std::not_fn(IsPaused)); };
    // At the end of a slice, the buffer has not looked at the paused ones.
    if (has_work() || (Turns::HasRival(task) && Turns::MustYield(task))) return true;
    // The report of a thread that this one has just woken may be on its way.
    std::vector<ThreadId> asleep;
    for (const auto& [id, other] : group.members) {
      if (asleep.size() < kMostLooks && IsWaiting(*other) && HandsOffOften(*other))
        asleep.push_back(id);
    }
    return std::ranges::any_of(asleep, [&](ThreadId id) {
      AwaitSleepOrReturn(session_, id);
      return has_work();
    });
  }

  bool GivesWayAfter(Task& task, const EndedCall& call, bool hands_over) override {
    return !call.has_waited && Turns::HasRival(task) &&
           (hands_over || slices().Polls(task.id()) ||
            slices().SwitchesAfterCall(task.id(), IsSpawning(call.number)));
  }

  // On one CPU, Linux would not switch so soon either.
  bool IsPoorPlaceForRace(Task& task) const override {
    return SlicingScheduler::IsPoorPlaceForRace(task) || SharesOnlyCpu(session_, task);
  }

  // The rest of the sleeper's group does not run until it has.
  struct Stall {
    ThreadId sleeper;
    Nanoseconds until;
  };

  std::unique_ptr<ChaosRemainder> remainder_;
  std::optional<StallPolicy> stalls_;
  std::optional<Stall> stall_;
};

}  // namespace

std::unique_ptr<Scheduler> MakePlainScheduler(RecordSession& session,
                                              std::unique_ptr<ChaosRemainder> remainder) {
  return std::make_unique<PlainScheduler>(session, std::move(remainder));
}

}  // namespace flakerec
