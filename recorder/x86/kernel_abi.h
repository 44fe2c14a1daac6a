#pragma once

#include <sys/user.h>

#include <csignal>
#include <cstdint>
#include <functional>
#include <optional>

#include "preload/call_record.h"
#include "preload/layout.h"
#include "traces_schema/address.h"
#include "traces_schema/registers.h"

// What Linux does differently on this architecture, as far as the recorder meets it.
namespace flakerec::arch {

// In place of a stopped thread's syscall number. The kernel looks at the low half only, which says
// "no syscall", and overwrites all of it whenever it is entered. So the mark shows that a thread
// has run no instruction, which equal registers would not prove.
inline constexpr uint64_t kUnmovedMark = 0xffffffff;

inline constexpr size_t kCloneChildTidArgument = 3;

// False for a 32-bit one.
inline bool IsNativeProgram(const user_regs_struct& registers) { return registers.cs == 0x33; }

// At a handler's first instruction: from its return address to the end of the saved vector
// registers. `load` reads a word of the thread's memory.
AddressRange SignalFrame(const Registers& registers, const std::function<uint64_t(Address)>& load);

// Whether the kernel has raised it for an instruction that it was asked to trap.
bool IsInstructionTrap(const siginfo_t& fault);
// Whether a breakpoint instruction has raised it, and then where that is.
std::optional<Address> BreakpointAddress(const siginfo_t& fault, const Registers& registers);

// Whether the call gives a thread state that the buffer's code does not switch.
bool AddsThreadState(uint64_t syscall, uint64_t first_argument);

// Whether the buffer's code can read the thread pointers itself.
bool CanReadThreadPointers();
void SetThreadPointers(const preload::DeferredCall& call, Registers& registers);
uint64_t Flags(const Registers& registers);
// The number of the call that the buffer's code is making.
uint64_t SyscallNumber(const preload::SavedState& saved);
// For a thread that is to start afresh at that address, with the call that it has saved.
Registers RegistersAtBufferEntry(const preload::SavedState& saved, Registers current,
                                 Address entry);
// At the buffer's entry: the syscall instruction in the stub that has jumped there.
Address CallingStub(const Registers& registers);

// The size of the register set of that NT_ kind for a thread with nothing in its vector registers.
// Nothing for a kind that holds no vector registers.
std::optional<size_t> SmallestVectorSetSize(uint64_t kind);

}  // namespace flakerec::arch
