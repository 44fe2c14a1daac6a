#pragma once

namespace flakerec {

// What names the moment of a preemption or a signal.
enum class Clock {
  kState,
  kBranches,         // The CPU's count, if that passes a self-test.
  kSteppedBranches,  // A count by single steps, over tiny slices. For testing the former.
};

}  // namespace flakerec
