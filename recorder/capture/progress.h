#pragma once

#include <cstdint>
#include <string_view>

#include "recorder/os/clock.h"

namespace flakerec {

// One line on stderr that is written over and, in the end, erased. It shows only on a terminal, and
// only once the work has taken `delay`.
class Progress {
 public:
  explicit Progress(Nanoseconds delay = 500 * kMillisecond);
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress() { Erase(); }

  // With a `total`, it adds a percentage.
  void Show(std::string_view activity, uint64_t done = 0, uint64_t total = 0);
  // Makes way for other output. The line stays away until that has paused.
  void Erase();

 private:
  bool on_terminal_;
  bool visible_ = false;
  Nanoseconds delay_;
  Nanoseconds next_;
};

}  // namespace flakerec
