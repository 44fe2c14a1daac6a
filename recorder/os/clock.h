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

}  // namespace flakerec
