#include "recorder/point/endless_loop.h"

#include <algorithm>
#include <map>

#include "recorder/point/stepping.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/register_roles.h"

namespace flakerec {
namespace {

// Enough for a wait on a std::atomic in unoptimised code.
constexpr int kMaxStepsToRepeat = 160;
// A turn may call the same function more than once.
constexpr int kMaxVisits = 3;
constexpr size_t kMaxPages = 16;  // Each is stored whole in the trace.

}  // namespace

std::optional<point::State> CaptureEndlessLoop(Tracee& tracee, const Memory& memory,
                                               const CodePatches& patches) {
  point::State state;
  state.registers = tracee.registers();
  state.vector_registers = tracee.ReadVectorRegisters();
  state.code = memory.Read({state.registers.ip(), arch::kJumpSize});
  state.basis = point::State::Basis::kEndlessLoop;

  // As they were before the turn first touched them.
  std::map<Address, Bytes> pages;
  auto touch = [&](AddressRange range) {
    for (Address page = range.start.PageStart(); page < range.end(); page += kPageSize) {
      if (!pages.contains(page)) pages[page] = memory.Read({page, kPageSize});
    }
  };
  RemoteSyscalls remote(tracee);
  Registers registers = state.registers;
  state.registers = arch::WithoutResumeFlag(registers);
  for (int steps = 0, visits = 0; steps == 0 || registers != state.registers; ++steps) {
    if (registers.ip() == state.registers.ip() && ++visits > kMaxVisits) return std::nullopt;
    const Address address = registers.ip();
    const Bytes code = memory.Read({address, arch::kMaxInstructionSize});
    const auto instruction = arch::Decode(code, address);
    if (steps == kMaxStepsToRepeat || pages.size() > kMaxPages ||
        patches.Covering(address) != nullptr || !instruction || !IsPlain(*instruction)) {
      return std::nullopt;
    }
    touch({address, instruction->size});
    for (const arch::Access& access : arch::Accesses(code, address, registers)) {
      if (!access.is_certain) return std::nullopt;
      touch(access.range);
    }
    if (remote.Run(ResumeMode::kOneInstruction).signal() != SIGTRAP) return std::nullopt;
    registers = tracee.registers();
  }

  if (tracee.ReadVectorRegisters() != state.vector_registers) return std::nullopt;
  for (auto& [page, bytes] : pages) {
    if (memory.Read({page, kPageSize}) != bytes) return std::nullopt;
    if (!bytes.empty()) state.samples.push_back({page, std::move(bytes)});
  }
  return state;
}

}  // namespace flakerec
