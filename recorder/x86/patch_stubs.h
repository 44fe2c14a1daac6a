#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>

#include "preload/layout.h"
#include "recorder/x86/instruction.h"
#include "traces_schema/address.h"
#include "traces_schema/effect.h"
#include "traces_schema/event.h"
#include "traces_schema/registers.h"

// The code that the recorder puts into a process: what replaces an instruction, and the stubs that
// such a patch jumps to. The caller finds room for a stub, and writes both.
namespace flakerec::arch {

Bytes JumpCode(Address from, Address to);

// The first bytes of an instruction whose result varies, so that it traps.
Bytes TrapCode(const Instruction& instruction, bool is_in_loader);

// A place in the program that a jump can divert.
struct Diversion {
  uint64_t size = kJumpSize;  // Of what the jump covers.
  unsigned entries = 0;       // A bit for each of those bytes that a branch may lead to.
  // How far into its slot the stub counts as starting, for PatchCode. It is entered at the slot.
  uint64_t lead = 0;
  // Nothing if it cannot work from that address.
  std::function<std::optional<Bytes>(Address stub)> make_stub;
};

// In each, `code` is what is at `site`.

// Whether it starts with a reading of the CPU's timestamp that DivertTimestamp can take.
bool IsTimestamp(std::span<const uint8_t> code);
// Where the buffer declines, these stubs trap, or make the call.
std::optional<Diversion> DivertTimestamp(const Bytes& code, Address site);
std::optional<Diversion> DivertSyscall(const Bytes& code, Address site,
                                       const preload::Landmarks& buffer);
// Whether it starts with an instruction that DivertSpin can take: a backward branch, or the hint
// that a loop is waiting.
bool IsSpinInstruction(std::span<const uint8_t> code);
bool IsSpinHint(std::span<const uint8_t> code);
// Where a thread at that instruction goes next. Nothing if it leaves the loop, and so does not
// trap.
std::optional<Address> AfterSpin(std::span<const uint8_t> code, const Registers& registers);
std::optional<Diversion> DivertSpin(const Bytes& code, Address site);
// Whether it starts with an instruction that DivertProbe can take: a plain access to memory.
bool IsProbeInstruction(std::span<const uint8_t> code);
// The buffer counts the visit, and the stub then runs the instruction. Its trap is the byte before.
std::optional<Diversion> DivertProbe(const Bytes& code, Address site);
// One half of a CodeSites::Spill, so that it moves the argument registers alone, always alike.
Diversion DivertSpill(Address site, bool is_save);
// One of CodeSites::fixed_cpu_queries, to its answer.
std::optional<Diversion> DivertCpuQuery(const Bytes& code, Address site);

// A function that makes the syscall, with room for a jump. Or one that returns `-number`, an error.
Bytes SyscallFunction(int number);

}  // namespace flakerec::arch
