#pragma once

#include <ucontext.h>

#include <vector>

#include "traces_schema/address.h"

// The CPU's counters of conditional branches, and the loop that tests them.
namespace flakerec::arch {

// What perf_event_open is to count, in the terms of perf_event_attr.
struct CounterEvent {
  uint32_t type = 0;
  uint64_t config = 0;
  uint64_t most_lateness = 0;  // The skid: how many branches late its interrupt can be.
  Address instruction = {};    // For PERF_TYPE_BREAKPOINT.
};

// Those that this CPU may have, in the order in which to try them.
std::vector<CounterEvent> BranchEvents();

void RunKnownLoop(uint64_t turns);
inline constexpr uint64_t kBranchesPerTurn = 4;
// For the handler of a signal that has interrupted that loop.
inline uint64_t TurnsLeft(const ucontext_t& context) { return context.uc_mcontext.gregs[REG_R8]; }

}  // namespace flakerec::arch
