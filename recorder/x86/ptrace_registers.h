#pragma once

#include <sys/user.h>

#include <optional>
#include <span>
#include <vector>

#include "traces_schema/ids.h"
#include "traces_schema/registers.h"

// A stopped thread's registers as ptrace has them, the debug registers included. The functions that
// take a thread return false, with errno set, if ptrace fails.
namespace flakerec::arch {

// With the segment selectors and the number of the current syscall, which Registers lacks.
using KernelRegisters = user_regs_struct;

bool ReadKernelRegisters(ThreadId thread, KernelRegisters& kernel);
bool WriteKernelRegisters(ThreadId thread, const KernelRegisters& kernel);

Registers FromKernelRegisters(const KernelRegisters& kernel);
// What Registers lacks is taken from `rest`.
KernelRegisters ToKernelRegisters(const Registers& registers, KernelRegisters rest = {});
inline auto& CurrentSyscall(KernelRegisters& kernel) { return kernel.orig_rax; }

// For native code at `start`, in no syscall, whatever mode the thread was in.
KernelRegisters StartingRegisters(Address start);

// For PTRACE_GETREGSET.
uint64_t ExtendedRegisterSet();

// A breakpoint or watchpoint in a debug register.
struct HardwareTrap {
  enum class Kind : uint64_t { kExecution = 0, kWrite = 1, kAccess = 3 };
  Kind kind = Kind::kExecution;
  AddressRange range;  // One of WatchablePieces, or the first byte of an instruction.
};
inline constexpr size_t kMaxHardwareTraps = 4;

// Stops at one more than kMaxHardwareTraps.
std::vector<AddressRange> WatchablePieces(AddressRange range);
// Replaces those that the thread has.
bool SetHardwareTraps(ThreadId thread, std::span<const HardwareTrap> traps);
// Sets `index` to the first of them that has gone off since it was last asked, if any has.
bool TakeHardwareHit(ThreadId thread, std::optional<size_t>& index);

}  // namespace flakerec::arch
