#pragma once

#include <cstdint>
#include <string>

namespace flakerec {

// A bound on what a capture may take of this machine. A crafted one cannot be told from a real one
// that is large, so each bound has a variable that replaces it.
class ReplayLimit {
 public:
  // Of the wall clock, for a command that runs unattended.
  static ReplayLimit Seconds();
  // By which the machine's available memory may fall, from `available_bytes`.
  static ReplayLimit Megabytes(uint64_t available_bytes);
  // Alive at once, checkpoints included.
  static ReplayLimit Processes();

  uint64_t value() const { return value_; }
  // The line that refuses a capture.
  std::string Refusal() const;

 private:
  // Throws std::runtime_error if the variable is set to anything but a positive number.
  ReplayLimit(const char* variable, uint64_t usual, const char* unit);

  const char* variable_;
  uint64_t value_;
  const char* unit_;
};

}  // namespace flakerec
