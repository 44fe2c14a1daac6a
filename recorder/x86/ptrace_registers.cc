#include "recorder/x86/ptrace_registers.h"

#include <elf.h>
#include <sys/ptrace.h>

#include <bit>
#include <cerrno>

#include "recorder/x86/cpu.h"

namespace flakerec::arch {
namespace {

using Kernel = KernelRegisters;
constexpr std::array<decltype(&Kernel::rax), kRegisterCount> kFields = {
    &Kernel::rax, &Kernel::rcx, &Kernel::rdx,    &Kernel::rbx,     &Kernel::rsp,
    &Kernel::rbp, &Kernel::rsi, &Kernel::rdi,    &Kernel::r8,      &Kernel::r9,
    &Kernel::r10, &Kernel::r11, &Kernel::r12,    &Kernel::r13,     &Kernel::r14,
    &Kernel::r15, &Kernel::rip, &Kernel::eflags, &Kernel::fs_base, &Kernel::gs_base};

constexpr size_t kStatusRegister = 6;
constexpr size_t kControlRegister = 7;

uint64_t DebugRegisterOffset(size_t index) {
  return offsetof(user, u_debugreg) + index * sizeof(uint64_t);
}

bool WriteDebugRegister(ThreadId thread, size_t index, uint64_t value) {
  return ptrace(PTRACE_POKEUSER, Raw(thread), DebugRegisterOffset(index), value) == 0;
}

}  // namespace

bool ReadKernelRegisters(ThreadId thread, Kernel& kernel) {
  return ptrace(PTRACE_GETREGS, Raw(thread), 0, &kernel) == 0;
}

bool WriteKernelRegisters(ThreadId thread, const Kernel& kernel) {
  return ptrace(PTRACE_SETREGS, Raw(thread), 0, &kernel) == 0;
}

Registers FromKernelRegisters(const Kernel& kernel) {
  Registers registers;
  for (size_t index = 0; index < kRegisterCount; ++index) registers[index] = kernel.*kFields[index];
  return registers;
}

Kernel ToKernelRegisters(const Registers& registers, Kernel rest) {
  for (size_t index = 0; index < kRegisterCount; ++index) rest.*kFields[index] = registers[index];
  return rest;
}

Kernel StartingRegisters(Address start) {
  Kernel state{};
  state.rip = start.value();
  state.cs = 0x33;  // In 32-bit mode, the same bytes would be other instructions.
  state.ss = 0x2b;
  state.eflags = 0x202;
  state.orig_rax = ~uint64_t{0};  // Or the kernel might restart that call first.
  return state;
}

uint64_t ExtendedRegisterSet() { return HasXsave() ? NT_X86_XSTATE : NT_PRFPREG; }

// A debug register covers 1, 2, 4 or 8 bytes at an address that is a multiple of that.
std::vector<AddressRange> WatchablePieces(AddressRange range) {
  std::vector<AddressRange> pieces;
  for (Address start = range.start; start < range.end() && pieces.size() <= kMaxHardwareTraps;) {
    uint64_t size = 8;
    while (start.value() % size != 0 || size > range.end() - start) size /= 2;
    pieces.push_back({start, size});
    start += size;
  }
  return pieces;
}

bool SetHardwareTraps(ThreadId thread, std::span<const HardwareTrap> traps) {
  uint64_t control = 0;
  for (size_t index = 0; index < traps.size(); ++index) {
    const auto& [kind, range] = traps[index];
    if (!WriteDebugRegister(thread, index, range.start.value())) return false;
    const uint64_t length = range.size == 8 ? 2 : range.size - 1;
    control |= uint64_t{1} << (2 * index) | (static_cast<uint64_t>(kind) | length << 2)
                                                << (16 + 4 * index);
  }
  return (traps.empty() || WriteDebugRegister(thread, kStatusRegister, 0)) &&
         WriteDebugRegister(thread, kControlRegister, control);
}

bool TakeHardwareHit(ThreadId thread, std::optional<size_t>& index) {
  errno = 0;
  const uint64_t status =
      ptrace(PTRACE_PEEKUSER, Raw(thread), DebugRegisterOffset(kStatusRegister), 0);
  if (errno != 0) return false;
  if (const size_t first = std::countr_zero(status); first < kMaxHardwareTraps) index = first;
  return !index || WriteDebugRegister(thread, kStatusRegister, 0);
}

}  // namespace flakerec::arch
