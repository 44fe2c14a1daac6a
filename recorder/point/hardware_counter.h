#pragma once

#include <csignal>
#include <memory>
#include <optional>
#include <string>

#include "recorder/os/descriptor.h"
#include "recorder/point/branch_counter.h"
#include "recorder/x86/branch_events.h"

namespace flakerec {

// Why the event cannot serve, or nothing if it counts a known loop exactly, interrupts it in time,
// and the machine has debug registers.
std::optional<std::string> SelfTest(const arch::CounterEvent& event);

struct CpuCounter {
  std::optional<arch::CounterEvent> event;  // This CPU's, if one has passed that test.
  std::string problem;
};
const CpuCounter& FindCpuCounter();

class HardwareCounter final : public BranchCounter {
 public:
  // An interrupt arrives as this signal, which the kernel never sends otherwise.
  static constexpr int kSignal = SIGSTKFLT;

  HardwareCounter(const arch::CounterEvent& event, ThreadId thread);

  void Reset() override { base_ = Read(); }
  std::optional<uint64_t> Count() override;
  uint64_t most_lateness() const override { return event_.most_lateness; }

  Halt Step(const CountedThread& thread) override;
  Halt RunToCount(const CountedThread& thread, uint64_t count) override;
  Halt RunToAddress(const CountedThread& thread, Address address) override;

 private:
  std::optional<uint64_t> Read() const;

  arch::CounterEvent event_;
  Descriptor counter_;
  std::optional<uint64_t> base_;
};

}  // namespace flakerec
