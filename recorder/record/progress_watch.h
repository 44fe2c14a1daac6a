#pragma once

#include <cstdint>
#include <unordered_set>

#include "recorder/os/clock.h"
#include "recorder/record/tree.h"

namespace flakerec {

// Tells a test that works from one that goes round in circles. The threads of the second come back
// to the same few states of their registers and memory, but for what their idle loops count. In
// doubt, the test works.
class ProgressWatch {
 public:
  // A look may take about `longest_look`.
  explicit ProgressWatch(Nanoseconds longest_look) : longest_look_(longest_look) {}

  // Since the last look. No thread needs to be stopped.
  bool HasProgressed(Tree& tree);

 private:
  bool HasNewRegisters(const Tree& tree);
  bool HasNewMemory(const Tree& tree);

  Nanoseconds longest_look_;
  uint64_t futex_wake_count_ = 0;
  std::unordered_set<uint64_t> seen_;  // Hashes, each of a thread's registers or of a page.
};

// For a thread that is about to be preempted in the program's code. Once after each look, this
// finds out whether it is in an idle loop.
void CheckForIdleLoop(Tree& tree, Task& task);

}  // namespace flakerec
