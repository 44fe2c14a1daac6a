#pragma once

#include <cstdint>
#include <ctime>
#include <optional>

namespace flakerec {

using Nanoseconds = int64_t;
inline constexpr Nanoseconds kMicrosecond = 1000;
inline constexpr Nanoseconds kMillisecond = 1000 * kMicrosecond;
inline constexpr Nanoseconds kSecond = 1000 * kMillisecond;

constexpr Nanoseconds ToNanoseconds(const timespec& time) {
  return time.tv_sec * kSecond + time.tv_nsec;
}
constexpr timespec ToTimespec(Nanoseconds time) { return {time / kSecond, time % kSecond}; }

constexpr std::optional<Nanoseconds> Earlier(std::optional<Nanoseconds> first,
                                             std::optional<Nanoseconds> second) {
  return !first || (second && *second < *first) ? second : first;
}

inline Nanoseconds Now(clockid_t clock = CLOCK_MONOTONIC) {
  timespec time{};
  clock_gettime(clock, &time);
  return ToNanoseconds(time);
}

// Nothing if the kernel would refuse it, or if it is as good as endless. `unit` is the fraction's.
inline std::optional<Nanoseconds> LengthIn(const timespec& time, Nanoseconds unit = 1) {
  constexpr uint64_t kEndlessSeconds = uint64_t{1} << 32;  // And no overflow.
  // Linux carries microseconds over, and refuses too many nanoseconds.
  if (static_cast<uint64_t>(time.tv_sec) >= kEndlessSeconds ||
      static_cast<uint64_t>(time.tv_nsec) >= kSecond)
    return std::nullopt;
  return time.tv_sec * kSecond + time.tv_nsec * unit;
}

}  // namespace flakerec
