#include "recorder/x86/kernel_abi.h"

#include <asm/hwcap2.h>
#include <elf.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <ucontext.h>

#include <algorithm>
#include <cstddef>
#include <cstdlib>

#include "recorder/x86/registers.h"

namespace flakerec::arch {

AddressRange SignalFrame(const Registers& registers, const std::function<uint64_t(Address)>& load) {
  constexpr uint64_t kExtendedSizeOffset = 468;
  constexpr uint32_t kLegacySize = 512;
  const Address start = registers.sp();
  const Address vector_state(
      load(start + sizeof(uint64_t) + offsetof(ucontext_t, uc_mcontext.fpregs)));
  const auto size = static_cast<uint32_t>(load(vector_state + kExtendedSizeOffset));
  return AddressRange::Between(start, vector_state + std::max(size, kLegacySize));
}

bool IsInstructionTrap(const siginfo_t& fault) {
  return fault.si_signo == SIGSEGV && fault.si_code == SI_KERNEL;
}

std::optional<Address> BreakpointAddress(const siginfo_t& fault, const Registers& registers) {
  if (fault.si_signo != SIGTRAP || fault.si_code != SI_KERNEL) return std::nullopt;
  return registers.ip() - 1;
}

bool AddsThreadState(uint64_t syscall, uint64_t first_argument) {
  constexpr uint64_t kAskForTiles = 0x1023;        // ARCH_REQ_XCOMP_PERM
  constexpr uint64_t kEnableShadowStack = 0x5001;  // ARCH_SHSTK_ENABLE
  return syscall == SYS_arch_prctl &&
         (first_argument == kAskForTiles || first_argument == kEnableShadowStack);
}

bool CanReadThreadPointers() {
  static const bool kCan =
      (getauxval(AT_HWCAP2) & HWCAP2_FSGSBASE) != 0 && getenv("FLAKEREC_NO_FSGSBASE") == nullptr;
  return kCan;
}

void SetThreadPointers(const preload::DeferredCall& call, Registers& registers) {
  registers[Register::kFsBase] = call.fs_base;
  registers[Register::kGsBase] = call.gs_base;
}

uint64_t Flags(const Registers& registers) { return registers[Register::kFlags]; }

uint64_t SyscallNumber(const preload::SavedState& saved) {
  return saved.registers[static_cast<size_t>(Register::kRax)];
}

Registers RegistersAtBufferEntry(const preload::SavedState& saved, Registers current,
                                 Address entry) {
  std::ranges::copy(saved.registers, current.values.begin());
  current[Register::kFlags] = saved.flags;
  current.set_ip(entry);
  return current;
}

Address CallingStub(const Registers& registers) { return Address(registers[Register::kR11]); }

std::optional<size_t> SmallestVectorSetSize(uint64_t kind) {
  if (kind != NT_FPREGSET && kind != NT_X86_XSTATE) return std::nullopt;
  return sizeof(user_fpregs_struct);
}

}  // namespace flakerec::arch
