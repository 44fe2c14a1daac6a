#include "recorder/replay/limits.h"

#include <algorithm>
#include <cstdlib>
#include <stdexcept>

#include "recorder/os/descriptor.h"
#include "recorder/os/numbers.h"

namespace flakerec {
namespace {

// As good as no limit, and small enough to convert to bytes or nanoseconds.
constexpr uint64_t kLargest = UINT32_MAX;

uint64_t KernelSetting(const std::string& name) {
  const std::string text = ReadSmallFile("/proc/sys/kernel/" + name).value_or("");
  return ParseNumber(text.substr(0, text.find('\n'))).value_or(kLargest);
}

}  // namespace

ReplayLimit::ReplayLimit(const char* variable, uint64_t usual, const char* unit)
    : variable_(variable), value_(usual), unit_(unit) {
  const char* text = getenv(variable);
  if (text == nullptr || *text == '\0') return;
  value_ = std::min(ParseNumber(text).value_or(0), kLargest);
  if (value_ == 0) {
    throw std::runtime_error(std::string(variable) + " takes a positive whole number, not '" +
                             text + "'");
  }
}

ReplayLimit ReplayLimit::Seconds() { return {"FLAKEREC_REPLAY_SECONDS", 24 * 60 * 60, "s"}; }

ReplayLimit ReplayLimit::Megabytes(uint64_t available_bytes) {
  // More than a process can touch between two looks at the machine's memory.
  constexpr uint64_t kReserve = uint64_t{1} << 30;
  return {"FLAKEREC_REPLAY_MEGABYTES",
          (available_bytes - std::min(available_bytes / 10, kReserve)) >> 20, "MB of memory"};
}

ReplayLimit ReplayLimit::Processes() {
  return {"FLAKEREC_REPLAY_PROCESSES",
          std::min(KernelSetting("pid_max"), KernelSetting("threads-max")) / 2,
          "processes at once"};
}

std::string ReplayLimit::Refusal() const {
  return "the capture needs more than " + std::to_string(value_) + " " + unit_ +
         "; if you trust it, set " + variable_ + " higher";
}

}  // namespace flakerec
