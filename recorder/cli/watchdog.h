#pragma once

#include <csignal>
#include <ctime>
#include <optional>
#include <string>

#include "recorder/os/available_memory.h"
#include "recorder/os/clock.h"

namespace flakerec {

// Ends this process, with one line and kExitUnusable, when a capture takes too much memory or time.
//
// It watches the machine's memory, and from a timer's signal. Replayed code, page tables, files in
// memory and the libraries that parse a capture all take memory that no count of ours would see.
class Watchdog {
 public:
  struct Options {
    // Within ReplayLimit::Seconds, which applies to any finite time. A debugger has no time limit.
    std::optional<Nanoseconds> time = INT64_MAX;
    std::string scratch_folder = {};  // Removed before the process ends.
  };

  // One at a time. A forked child is not watched.
  explicit Watchdog(const Options& options);
  Watchdog(const Watchdog&) = delete;
  Watchdog& operator=(const Watchdog&) = delete;
  ~Watchdog();

 private:
  static void Look(int signal);
  [[noreturn]] void Refuse(const std::string& line) const;

  AvailableMemory memory_;
  uint64_t least_memory_ = 0;
  std::optional<Nanoseconds> deadline_;
  std::string memory_line_;
  std::string time_line_;
  std::string scratch_folder_;
  struct sigaction old_action_ {};
};

}  // namespace flakerec
