#pragma once

#include <functional>
#include <utility>

#include "recorder/point/branch_counter.h"

namespace flakerec {

// Counts by single steps: exactly, on any machine, and many thousand times slower than the program.
class SteppingCounter final : public BranchCounter {
 public:
  SteppingCounter() = default;
  // For tests, whose interrupts come as late as `lateness` says.
  SteppingCounter(uint64_t most_lateness, std::function<uint64_t()> lateness)
      : most_lateness_(most_lateness), lateness_(std::move(lateness)) {}

  void Reset() override { count_ = 0; }
  std::optional<uint64_t> Count() override { return count_; }
  void NoteFreeRun() override { count_.reset(); }
  uint64_t most_lateness() const override { return most_lateness_; }

  Halt Step(const CountedThread& thread) override;
  Halt RunToCount(const CountedThread& thread, uint64_t count) override;
  Halt RunToAddress(const CountedThread& thread, Address address) override;

 private:
  std::optional<uint64_t> count_;
  uint64_t most_lateness_ = 1;
  std::function<uint64_t()> lateness_ = [] { return 0; };
};

}  // namespace flakerec
