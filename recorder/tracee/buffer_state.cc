#include "recorder/tracee/buffer_state.h"

#include <cstring>

#include "preload/image.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/register_roles.h"

namespace flakerec {

preload::Landmarks BufferLandmarks() {
  preload::Landmarks landmarks{};
  std::memcpy(&landmarks, &preload::kImage[preload::kUntracedSize], sizeof landmarks);
  return landmarks;
}

Registers ProgramRegisters(const preload::SavedState& saved, Registers current,
                           const CodePatches& patches) {
  current = arch::RestoreFromBuffer(current, saved.registers, saved.flags, saved.call_made);
  current.set_ip(patches.ProgramAddress(current.ip()).value_or(current.ip()) +
                 saved.call_made * arch::kSyscallInstructionSize);
  return current;
}

void MoveFaultToProgram(const CodePatches& patches, Registers& registers, siginfo_t& fault) {
  const Address address = patches.ProgramAddress(registers.ip()).value_or(registers.ip());
  if (Address(reinterpret_cast<uint64_t>(fault.si_addr)) == registers.ip())
    fault.si_addr = reinterpret_cast<void*>(address.value());
  registers.set_ip(address);
}

}  // namespace flakerec
