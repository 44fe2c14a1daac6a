#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>

#include "traces_schema/event.h"

// The kernel can make rdtsc and cpuid fault. Scanning finds those in files, so this is for the ones
// in generated code.
namespace flakerec::arch {

// Some hypervisors accept the request and then do not trap, so each is tried once, in a child.
bool TrapsTimestamps();
bool TrapsCpuid();

// Syscalls for a tracee to make. The trap of timestamps lasts through fork and exec. An exec ends
// the other, which not all CPUs have.
struct TrapCall {
  uint64_t number = 0;
  std::array<uint64_t, 6> arguments{};
};
TrapCall CallToTrapTimestamps(bool traps);
std::optional<TrapCall> CallToTrapAfterExec();
std::array<TrapCall, 2> CallsToEndTraps();

// Empty if the kernel traps it for a thread that `has_asked`, or it is the same in every run.
std::string NameIfUntrapped(TrappedInstruction instruction, bool has_asked);

}  // namespace flakerec::arch
