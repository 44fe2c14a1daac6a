#pragma once

#include <array>
#include <ctime>
#include <string>

#include "recorder/os/clock.h"

namespace flakerec {

// `format` is strftime's.
inline std::string FormatUtc(Nanoseconds unix_time, const char* format) {
  const time_t seconds = unix_time / kSecond;
  tm parts{};
  gmtime_r(&seconds, &parts);
  std::array<char, 64> text{};
  return {text.data(), strftime(text.data(), text.size(), format, &parts)};
}

inline std::string FormatUtcWithMilliseconds(Nanoseconds unix_time, const char* format) {
  return FormatUtc(unix_time, format) + "." +
         std::to_string(1000 + unix_time % kSecond / kMillisecond).substr(1);
}

}  // namespace flakerec
