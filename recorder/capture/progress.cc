#include "recorder/capture/progress.h"

#include <unistd.h>

#include <algorithm>
#include <string>
#include <utility>

#include "recorder/capture/console.h"

namespace flakerec {
namespace {

constexpr std::string_view kEraseLine = "\r\x1b[K";

}  // namespace

Progress::Progress(Nanoseconds delay)
    : on_terminal_(isatty(STDERR_FILENO) == 1), delay_(delay), next_(Now() + delay) {}

void Progress::Show(std::string_view activity, uint64_t done, uint64_t total) {
  if (!on_terminal_ || Now() < next_) return;
  next_ = Now() + 100 * kMillisecond;
  std::string line = std::string(kEraseLine) + "flakerec: " + std::string(activity);
  line += total == 0 ? "..." : " " + std::to_string(std::min(done, total) * 100 / total) + "%";
  visible_ = WriteFully(STDERR_FILENO, line);
}

void Progress::Erase() {
  if (!on_terminal_) return;
  next_ = Now() + delay_;
  if (std::exchange(visible_, false)) WriteFully(STDERR_FILENO, kEraseLine);
}

}  // namespace flakerec
