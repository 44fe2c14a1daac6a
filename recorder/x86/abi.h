#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "traces_schema/address.h"
#include "traces_schema/registers.h"

// The conventions of syscalls and threads, by role. Namespace `arch` is what a port to another
// architecture must provide, and this folder is that namespace for x86-64.
namespace flakerec::arch {

inline constexpr std::array<uint8_t, 2> kSyscallInstruction = {0x0f, 0x05};
inline constexpr uint64_t kSyscallInstructionSize = kSyscallInstruction.size();

// What a function may use below the stack pointer.
inline constexpr uint64_t kRedZoneSize = 128;

// For a thread that is at a syscall instruction. Once it has entered the kernel, only the tracer
// can tell the number: see Tracee::syscall_number.
uint64_t SyscallNumber(const Registers& registers);
void SetSyscallNumber(Registers& registers, uint64_t number);

std::array<uint64_t, 6> SyscallArguments(const Registers& registers);
void SetSyscallArguments(Registers& registers, const std::array<uint64_t, 6>& arguments);
void SetSyscallArgument(Registers& registers, size_t index, uint64_t value);

int64_t SyscallResult(const Registers& registers);
void SetSyscallResult(Registers& registers, int64_t result);

// For a thread that has just entered the kernel: false if it has used a 32-bit convention.
bool HasEnteredNatively(const Registers& registers);

// The registers that the syscall instruction overwrites. A trace has zeros for them at an entry.
void ClearSyscallClobbers(Registers& registers);
void CopySyscallClobbers(const Registers& from, Registers& to);

// What the program has after the traced syscall that it made with `entry`. The kernel's own values
// of the clobbered registers would show the recorder's stubs and flags.
Registers RegistersAfterSyscall(Registers entry, int64_t result);

// At a function's first instruction.
uint64_t FirstFunctionArgument(const Registers& registers);
// Where a call has left its return address, given the stack pointer that the caller had before it.
inline AddressRange ReturnAddressSlot(Address callers_stack) { return {callers_stack - 8, 8}; }

// Where the C library keeps its descriptor of the thread.
Address ThreadPointer(const Registers& registers);
// The size of glibc's descriptor, and where in it the pointer to the thread-local blocks is.
inline constexpr uint64_t kThreadDescriptorSize = 2304;
inline constexpr uint64_t kThreadBlocksOffset = 8;
// Some syscalls set that, and any other base of thread-local storage.
bool SetsThreadPointers(uint64_t syscall);
void CopyThreadPointers(const Registers& from, Registers& to);
// The stack and thread pointers, which `clone` gives a new thread.
void CopyClonedRegisters(const Registers& from, Registers& to);

// Without the instruction pointer, the flags and the thread pointers.
std::span<const uint64_t> GeneralRegisters(const Registers& registers);

}  // namespace flakerec::arch
