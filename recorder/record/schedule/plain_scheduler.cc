#include "recorder/record/schedule/plain_scheduler.h"

#include "recorder/record/schedule/deferred_futex_waits.h"
#include "recorder/record/schedule/slicing_scheduler.h"
#include "recorder/record/schedule/split_update.h"

namespace flakerec {
namespace {

class PlainScheduler final : public SlicingScheduler {
 public:
  using SlicingScheduler::SlicingScheduler;

  Choice Pick(Group& group) override { return {slices().Pick(group.waiting, Now())}; }

  std::optional<Next> BeforeKernel(Task& task) override {
    if (!DeferFutexWait(session_, task)) return std::nullopt;
    slices().NoteSwitchAtSyscall(task.id());
    return Action::kBlock;
  }

  void ConfigureBuffer(const Task& task, preload::Settings& settings) const override {
    // Threads are born among memory calls, and each traced one is a chance to vary their order.
    constexpr int kTracedAmongThreads = 200;
    settings.alone = Turns::IsAlone(task);
    settings.defers =
        !Turns::HasRival(task) || task.space->memory_calls_with_rival >= kTracedAmongThreads;
    settings.traces_wakes = KeepsWokenWaiting(task);
  }

  // Enough for the start of a few threads, where most races are, at about a millisecond each.
  int short_slices() const override { return 10; }

  std::optional<Nanoseconds> Review() override { return ReviewDeferredWaits(session_); }

 private:
  bool GivesWayAfter(Task& task, const EndedCall& call, bool hands_over) override {
    return !call.has_waited && Turns::HasRival(task) &&
           (hands_over || slices().SwitchesAfterCall(task.id(), IsSpawning(call.number)));
  }

  // On one CPU, Linux would not switch so soon either.
  bool IsPoorPlaceForRace(Task& task) const override {
    return SlicingScheduler::IsPoorPlaceForRace(task) || SharesOnlyCpu(session_, task);
  }
};

}  // namespace

std::unique_ptr<Scheduler> MakePlainScheduler(RecordSession& session) {
  return std::make_unique<PlainScheduler>(session);
}

}  // namespace flakerec
