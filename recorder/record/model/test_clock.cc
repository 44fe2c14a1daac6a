#include "recorder/record/model/test_clock.h"

#include <algorithm>

#include "recorder/x86/cpu.h"

namespace flakerec {
namespace {

struct Sample {
  Nanoseconds time = 0;
  uint64_t timestamp = 0;
};

// The closest of a few, as a preemption may come between the two readings.
Sample SampleTimestamp() {
  Sample best;
  uint64_t least = UINT64_MAX;
  for (int tries = 0; tries < 5; ++tries) {
    const uint64_t before = arch::ReadTimestamp();
    const Nanoseconds time = Now();
    const uint64_t gap = arch::ReadTimestamp() - before;
    if (gap < least) best = {time, before + gap / 2};
    least = std::min(least, gap);
  }
  return best;
}

}  // namespace

TestClock::TestClock(bool is_virtual) : is_virtual_(is_virtual) {
  constexpr Nanoseconds kCalibration = 100 * kMicrosecond;  // Good to a part in some thousands.
  scale_.start = now_;
  if (!is_virtual) return;
  const Sample first = SampleTimestamp();
  Sample last = first;
  while (last.time - first.time < kCalibration) last = SampleTimestamp();
  now_ = scale_.start = last.time;
  scale_.start_timestamp = last.timestamp;
  scale_.ticks_per_nanosecond =
      ((last.timestamp - first.timestamp) << preload::ClockScale::kRateShift) /
      (last.time - first.time);
  for (const clockid_t clock : {CLOCK_REALTIME, CLOCK_MONOTONIC_RAW, CLOCK_BOOTTIME, CLOCK_TAI})
    scale_.offsets.at(clock) = Now(clock) - Now();
  scale_.offsets[CLOCK_REALTIME_COARSE] = scale_.offsets[CLOCK_REALTIME];
}

Nanoseconds TestClock::Read(clockid_t clock) const {
  return is_virtual_ && preload::ClockScale::Covers(clock) ? now_ + scale_.offsets.at(clock)
                                                           : Now(clock);
}

std::optional<uint64_t> TestClock::timestamp() const {
  return is_virtual_ ? std::optional(scale_.TimestampAt(now_)) : std::nullopt;
}

void TestClock::AdvanceTo(Nanoseconds time) {
  for (const auto& [name, timer] : timers_) time = std::min(time, timer.expiry);
  now_ = std::max(now_, time);
}

void TestClock::SetDate(Nanoseconds unix_time) {
  const Nanoseconds change = unix_time - Read(CLOCK_REALTIME);
  for (const clockid_t clock : {CLOCK_REALTIME, CLOCK_REALTIME_COARSE, CLOCK_TAI})
    scale_.offsets.at(clock) += change;
}

void TestClock::SetTimer(const TimerName& name, Nanoseconds set_after, Nanoseconds length,
                         Nanoseconds period) {
  FollowTimers();
  timers_.erase(name);
  if (length != 0) timers_[name] = {set_after + length, Now() - set_after, now_ + length, period};
}

void TestClock::FollowTimers() {
  constexpr Nanoseconds kLatency = 5 * kMillisecond;  // Of a timer's interrupt, in a busy guest.
  for (auto entry = timers_.begin(); entry != timers_.end();) {
    Timer& timer = entry->second;
    const Nanoseconds since = Now() - timer.fires_at;
    if (since < 0) {
      ++entry;
      continue;
    }
    const Nanoseconds missed = timer.period == 0 ? 0 : since / timer.period * timer.period;
    now_ = std::max(now_, timer.expiry + missed);
    quiet_at_ = std::max(quiet_at_, timer.fires_at + missed + timer.uncertainty + kLatency);
    timer.fires_at += missed + timer.period;
    timer.expiry += missed + timer.period;
    entry = timer.period == 0 ? timers_.erase(entry) : std::next(entry);
  }
}

std::optional<Nanoseconds> TestClock::NextFiring() const {
  std::optional<Nanoseconds> next;
  for (const auto& [name, timer] : timers_) next = Earlier(next, timer.fires_at);
  return next;
}

}  // namespace flakerec
