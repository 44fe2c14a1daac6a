#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "recorder/x86/registers.h"
#include "traces_schema/address.h"
#include "traces_schema/event.h"
#include "traces_schema/registers.h"

namespace flakerec::arch {

inline constexpr size_t kMaxInstructionSize = 15;
// Of the jump that leads from patched code to a stub. It may cover several instructions.
inline constexpr size_t kJumpSize = 5;

struct Instruction {
  enum class Flow : uint8_t {
    kNext,
    kJump,
    kConditionalJump,
    kCall,
    kReturn,
    kSyscall,
    kFaults,  // Privileged, or an interrupt.
  };

  Address address;
  uint8_t size = 0;
  Flow flow = Flow::kNext;
  std::optional<Address> target;  // Of a relative jump or call.

  bool is_padding = false;
  bool is_repeated = false;     // A string instruction with a `rep` prefix.
  bool stores_flags = false;    // `pushf`, which would store the trap flag of a single step.
  bool based_on_stack = false;  // Has an operand that is, or is addressed from, rsp.

  // What its explicit memory operand is addressed from.
  enum class Base : uint8_t { kNone, kStackPointer, kFramePointer, kSegment, kCode, kOther };
  Base memory_base = Base::kNone;
  bool is_atomic = false;
  bool is_fence = false;
  bool compares_and_swaps = false;
  bool updates_memory = false;  // Reads and then writes it, and another CPU can come in between.

  // Offsets of fields in the encoding, or zero.
  uint8_t rip_displacement_offset = 0;
  uint8_t modrm_offset = 0;

  // The result of these is not a function of the program's state.
  std::optional<TrappedInstruction> trapped;
  // The recorder has the CPU run it, and notes the result: lsl, sgdt and rdpru, which read
  // something of the core's own, and xsave. In a trace they pass for `rdpid`.
  bool is_stepped = false;
  Register destination = Register::kRax;  // Of rdrand, rdseed and rdpid.
  uint8_t destination_bits = 0;

  Address end() const { return address + size; }
  bool falls_through() const { return flow != Flow::kJump && flow != Flow::kReturn; }
};

// Nothing for an invalid or cut-off encoding.
std::optional<Instruction> Decode(std::span<const uint8_t> code, Address address);

// The size alone, which is faster. Zero for an invalid encoding.
size_t InstructionSize(std::span<const uint8_t> code);

struct Extension {
  std::string name;  // "AVX-512"
  std::string mnemonic;
};

// Nothing for an invalid encoding, or an instruction that every x86-64 CPU has.
std::optional<Extension> ExtensionOf(std::span<const uint8_t> code);

struct Access {
  AddressRange range;  // May be a little wider than the real one.
  bool writes = false;
  bool is_certain = true;  // False where the operand does not bound it, as for a gather.
};

// The access of the explicit memory operand, exactly.
std::optional<Access> ExplicitAccess(std::span<const uint8_t> code, Address address,
                                     const Registers& registers);

// The memory that the instruction would touch, given these registers.
std::vector<Access> Accesses(std::span<const uint8_t> code, Address address,
                             const Registers& registers);

// Sets of registers have a bit for each general one, in the order of `Register`, and these two.
inline constexpr uint32_t kFlagsBit = 1 << kGeneralRegisterCount;
inline constexpr uint32_t kOtherRegistersBit = kFlagsBit << 1;

// Without rip, and without the steps of rsp in a push, pop, call or return.
struct RegisterFlow {
  uint32_t reads = 0;  // With those that are written only in part.
  uint32_t writes = 0;
  uint32_t addresses = 0;  // Of its memory accesses.
};
RegisterFlow RegisterFlowOf(std::span<const uint8_t> code);

// How reports describe an instruction whose result the recorder has stored.
struct TrappedDescription {
  enum class Reads { kClock, kRandom, kCpu };
  const char* name;
  Reads reads = Reads::kCpu;
  const char* family = name;  // One name for it and its variants.
};
TrappedDescription Describe(TrappedInstruction instruction);

}  // namespace flakerec::arch
