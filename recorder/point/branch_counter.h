#pragma once

#include <cstdint>
#include <optional>

#include "recorder/point/stepping.h"
#include "recorder/tracee/code_patches.h"

namespace flakerec {

// A stopped thread, and the means to run it.
struct CountedThread {
  Tracee& tracee;
  const Memory& memory;
  const CodePatches& patches;
  Runner run;
};

// Counts the conditional branches that one thread retires in user mode.
class BranchCounter {
 public:
  // How a run has ended.
  struct Halt {
    bool as_asked = true;
    std::optional<Stop> stop = std::nullopt;  // Otherwise. Nothing if it has run for too long.
  };

  virtual ~BranchCounter() = default;

  virtual void Reset() = 0;
  // Since Reset. Nothing if some may have been missed.
  virtual std::optional<uint64_t> Count() = 0;
  // The thread is about to run without being counted.
  virtual void NoteFreeRun() {}

  // How many branches late an interrupt can be.
  virtual uint64_t most_lateness() const = 0;

  virtual Halt Step(const CountedThread& thread) = 0;
  // Until an interrupt that is due at `count`.
  virtual Halt RunToCount(const CountedThread& thread, uint64_t count) = 0;
  // For at least one instruction, and until the thread is at `address`. It may halt earlier.
  virtual Halt RunToAddress(const CountedThread& thread, Address address) = 0;
};

}  // namespace flakerec
