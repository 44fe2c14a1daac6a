#pragma once

#include <unordered_set>

#include "recorder/record/model/session.h"

namespace flakerec {

// Tells a test that works from one that goes round in circles. The threads of the second come back
// to the same few states of their registers and memory, but for what their idle loops count. In
// doubt, the test works.
class ProgressWatch {
 public:
  // A look may take about `longest_look`.
  explicit ProgressWatch(Nanoseconds longest_look) : longest_look_(longest_look) {}

  // Since the last look. No thread needs to be stopped.
  bool HasProgressed(RecordSession& session);

 private:
  bool HasNewRegisters(const RecordSession& session);
  bool HasNewMemory(const RecordSession& session);

  Nanoseconds longest_look_;
  uint64_t futex_wake_count_ = 0;
  std::unordered_set<uint64_t> seen_;  // Hashes, each of a thread's registers or of a page.
};

}  // namespace flakerec
