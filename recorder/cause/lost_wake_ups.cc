#include "recorder/cause/lost_wake_ups.h"

namespace flakerec::cause {
namespace {

// The last notification has woken another thread, which has had no use for it.
std::optional<Clue> FindWrongWaiter(const History& history, StepIndex wait, StepIndex until) {
  using enum Step::Kind;
  const Address variable = history.steps[wait].address;
  std::vector<StepIndex> latest;
  for (StepIndex at = wait + 1; at <= until; ++at) {
    const Step& step = history.steps[at];
    if (step.kind == kNotify && step.address == variable) latest.clear();
    if (step.kind >= kWait && step.kind <= kNotify && step.address == variable)
      latest.push_back(at);
  }
  const auto kind_at = [&](size_t index) { return history.steps[latest[index]].kind; };
  if (latest.size() != 3 || kind_at(0) != kNotify || kind_at(1) != kWoken ||
      history.steps[latest[1]].thread != history.steps[latest[2]].thread)
    return std::nullopt;
  return Clue{Clue::Kind::kWrongWaiter, -2, {wait, latest[0], latest[2]}, {variable, 1}};
}

}  // namespace

std::optional<Clue> FindLostWakeUp(const History& history, const Ordering& ordering,
                                   ThreadIndex waiter, StepIndex until) {
  using enum Step::Kind;
  const auto wait = history.Latest(until, waiter, kWait);
  if (!wait || history.Latest(until, waiter, kLock) > wait) return std::nullopt;
  const Address variable = history.steps[*wait].address;
  if (auto clue = FindWrongWaiter(history, *wait, until)) return clue;
  std::optional<StepIndex> notification;
  for (StepIndex at = until; at-- > 0 && !notification;) {
    const Step& step = history.steps[at];
    if (step.address != variable || step.kind == kOperation || at == *wait) continue;
    // Somebody has been woken, or the memory was something else. A notification that seems later
    // than the wait has come while the waiter was on its way in.
    if (step.kind != kNotify) return std::nullopt;
    if (step.thread != waiter) notification = at;
  }
  if (!notification) return std::nullopt;
  // A thread that has looked at the notifier's news since is waiting for something else.
  const bool has_looked =
      std::ranges::any_of(ordering.sightings(), [&](const Ordering::Sighting& one) {
        constexpr uint32_t kLongestCheck = 400;
        return one.load > *notification && one.load < *wait &&
               history.steps[one.load].thread == waiter &&
               history.steps[one.store].thread == history.steps[*notification].thread &&
               one.store < *notification &&
               ordering.OwnSteps(one.store, *notification) < kLongestCheck &&
               ordering.OwnSteps(one.load, *wait) < kLongestCheck;
      });
  if (has_looked) return std::nullopt;
  return Clue{Clue::Kind::kLostWakeUp, -2, {*notification, *wait}, {variable, 1}};
}

}  // namespace flakerec::cause
