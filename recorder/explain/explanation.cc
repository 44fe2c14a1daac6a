#include "recorder/explain/explanation.h"

#include <algorithm>
#include <array>
#include <cstdio>

#include "recorder/os/clock.h"
#include "recorder/os/hex.h"

namespace flakerec::explain {

bool Frame::is_frameworks() const {
  return function.starts_with("testing::") || function.starts_with("Catch::") ||
         function.starts_with("doctest::") || function.starts_with("boost::unit_test::") ||
         function.starts_with("boost::test_tools::");
}

bool Frame::is_users() const {
  return !file.empty() && !file.starts_with("/usr/") &&
         file.find("/include/c++/") == std::string::npos && !is_frameworks() &&
         file.find("/libsanitizer/") == std::string::npos && !function.starts_with("std::");
}

bool Frame::may_be_users() const {
  return is_users() ||
         (file.empty() && !module.empty() && module.find(".so.") == std::string::npos &&
          !is_frameworks() && !function.starts_with("std::") && !function.starts_with('_'));
}

std::string Frame::Place() const {
  if (file.empty()) return module.empty() ? Hex(address) : module;
  return file + ":" + std::to_string(line);
}

const Frame* Stack::UsersFrame() const {
  const auto frame = std::ranges::find_if(frames, &Frame::is_users);
  return frame != frames.end() ? &*frame : nullptr;
}

std::string Stack::Place() const {
  if (const Frame* frame = UsersFrame()) {
    return frame->may_be_inlined && !frame->function.empty()
               ? frame->function + " (" + frame->Place() + ")"
               : frame->Place();
  }
  const auto frame = std::ranges::find_if(frames, [](const Frame& other) {
    return !other.function.empty() && other.module.find(".so.") == std::string::npos &&
           !other.function.starts_with("std::");
  });
  if (frame != frames.end()) return frame->function;
  return frames.empty() ? "an unknown place" : frames.front().Place();
}

std::string Stack::DebugOptions() const {
  if (!event) return "";
  return "--event " + std::to_string(Raw(*event)) +
         (visit.count != 0
              ? " --visit " + Hex(visit.instruction) + ":" + std::to_string(visit.count)
              : "");
}

std::string ThreadText(ThreadId thread) { return "thread " + std::to_string(Raw(thread)); }

std::string DurationText(int64_t nanoseconds) {
  // What would round up to a thousand takes the next unit.
  const auto reaches = [&](Nanoseconds unit) { return nanoseconds >= unit - unit / 2000; };
  const auto [unit, name] = reaches(kSecond)        ? std::pair(kSecond, "s")
                            : reaches(kMillisecond) ? std::pair(kMillisecond, "ms")
                                                    : std::pair(kMicrosecond, "µs");
  const double count = static_cast<double>(nanoseconds) / unit;
  std::array<char, 32> text{};
  std::snprintf(text.data(), text.size(), count < 999.5 ? "%.3g %s" : "%.0f %s", count, name);
  return text.data();
}

}  // namespace flakerec::explain
