#pragma once

#include <map>
#include <optional>
#include <utility>

#include "preload/overrides.h"
#include "recorder/os/clock.h"
#include "traces_schema/ids.h"

namespace flakerec {

// The time that the test sees. It is the machine's, unless it is *virtual*: record/time then moves
// it on by what the test's threads compute, and over the stretches in which they all wait.
class TestClock {
 public:
  explicit TestClock(bool is_virtual);

  bool is_virtual() const { return is_virtual_; }
  const preload::ClockScale& scale() const { return scale_; }
  Nanoseconds now() const { return is_virtual_ ? now_ : Now(); }
  Nanoseconds elapsed() const { return now() - scale_.start; }
  Nanoseconds Read(clockid_t clock) const;
  // Nothing if it is the CPU's own.
  std::optional<uint64_t> timestamp() const;

  // Never backwards, and never past a timer.
  void AdvanceTo(Nanoseconds time);
  // Before the test has read it.
  void SetDate(Nanoseconds unix_time);

  // A timer that follows this clock has fired. The second says if one has since it was last asked.
  void NoteFiring() { has_fired_ = true; }
  bool TakeFiring() { return std::exchange(has_fired_, false); }

  // A timer that is left to the kernel runs in real time. So that it still agrees with this clock,
  // that waits at each expiry until the timer has fired, and skips to there if the timer fires
  // first.
  using TimerName = std::pair<ThreadId, int>;  // A process and its descriptor.
  // It was set at some real time from `set_after` until now. A zero `length` stops it.
  void SetTimer(const TimerName& name, Nanoseconds set_after, Nanoseconds length,
                Nanoseconds period);
  void FollowTimers();
  // In real time. Nothing if none is running.
  std::optional<Nanoseconds> NextFiring() const;
  // Whether the test may be yet to hear of one that has fired.
  bool HasJustFired() const { return Now() < quiet_at_; }

 private:
  struct Timer {
    Nanoseconds fires_at = 0;
    Nanoseconds uncertainty = 0;
    Nanoseconds expiry = 0;
    Nanoseconds period = 0;
  };

  bool is_virtual_;
  Nanoseconds now_ = Now();
  preload::ClockScale scale_{};
  std::map<TimerName, Timer> timers_;
  Nanoseconds quiet_at_ = 0;
  bool has_fired_ = false;
};

}  // namespace flakerec
