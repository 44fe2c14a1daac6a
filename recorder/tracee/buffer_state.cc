#include "recorder/tracee/buffer_state.h"

#include <algorithm>
#include <cstring>

#include "preload/image.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/registers.h"

namespace flakerec {

preload::Landmarks BufferLandmarks() {
  preload::Landmarks landmarks{};
  std::memcpy(&landmarks, &preload::kImage[preload::kUntracedSize], sizeof landmarks);
  return landmarks;
}

Registers ProgramRegisters(const preload::SavedState& saved, Registers current,
                           const CodePatches& patches) {
  std::copy(saved.registers.begin(), saved.registers.end(), current.values.begin());
  current[Register::kFlags] = saved.flags;
  // As entry.S leaves them.
  current[Register::kRcx] = saved.call_made;
  const Address stub_syscall(current[Register::kR11]);
  const uint64_t advance = saved.call_made * arch::kSyscallInstructionSize;
  current[Register::kR11] += advance;
  current.set_ip(patches.ProgramAddress(stub_syscall).value_or(stub_syscall) + advance);
  return current;
}

}  // namespace flakerec
