#include "recorder/tracee/buffer_state.h"

#include <cstring>

#include "preload/image.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/register_roles.h"

namespace flakerec {

preload::Landmarks BufferLandmarks() {
  preload::Landmarks landmarks{};
  std::memcpy(&landmarks, &preload::kImage[preload::kUntracedSize], sizeof landmarks);
  return landmarks;
}

BufferedThread ReadBufferedThread(const Memory& memory) {
  return {memory.Load<preload::SavedState>(kSavedStateAddress),
          Address(memory.Load<uint64_t>(preload::kTrapAddress))};
}

Registers ProgramRegisters(const BufferedThread& thread, Registers current,
                           const CodePatches& patches) {
  const auto& [saved, trap] = thread;
  current = arch::RestoreFromBuffer(current, saved.registers, saved.flags);
  const Address stub = trap.is_null() ? arch::LeaveSyscallStub(current, saved.call_made) : trap;
  const Address site = patches.ProgramAddress(stub).value_or(stub);
  current.set_ip(site);
  if (saved.call_made == 0 || patches.AfterProbe(site)) return current;
  const effect::PatchCode* patch = trap.is_null() ? nullptr : patches.Covering(site);
  const auto instruction = patch != nullptr ? arch::Decode(patch->original, site) : std::nullopt;
  current.set_ip(instruction ? instruction->target.value_or(instruction->end())
                             : site + arch::kSyscallInstructionSize);
  return current;
}

void MoveFaultToProgram(const CodePatches& patches, Registers& registers, siginfo_t& fault) {
  const Address address = patches.ProgramAddress(registers.ip()).value_or(registers.ip());
  if (Address(reinterpret_cast<uint64_t>(fault.si_addr)) == registers.ip())
    fault.si_addr = reinterpret_cast<void*>(address.value());
  registers.set_ip(address);
}

}  // namespace flakerec
