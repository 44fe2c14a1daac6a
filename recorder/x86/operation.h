#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "recorder/x86/instruction.h"
#include "traces_schema/address.h"

// Where an instruction's results come from, for following a value back through a run.
namespace flakerec::arch {

// RegisterFlow's bits, and then one that links the operations of an instruction, the vector
// registers and their masks. The stack pointer is in no set, since all else would depend on it.
using RegisterSet = uint64_t;
inline constexpr RegisterSet kTemporaryBit = kOtherRegistersBit << 1;

// What a function's caller cannot rely on afterwards, and what holds results and arguments.
inline constexpr RegisterSet kScratchRegisters = ~RegisterSet{0xf038};
inline constexpr RegisterSet kResultRegister = 1 << 0;
inline constexpr RegisterSet kTimestampRegisters = kResultRegister | 1 << 2;
inline constexpr RegisterSet kFirstArgument = 1 << 7;
inline constexpr RegisterSet kLeadingArguments = kFirstArgument | 1 << 6 | 1 << 2;

// An instruction, or a part of one. It touches at most one place in memory.
struct Operation {
  // A move leaves each byte in its position. A branch is conditional, and a jump is not.
  enum class Kind : uint8_t { kCompute, kMove, kBranch, kJump, kCall, kReturn };

  Address code;
  Address next;
  Address target;  // Null unless it is a direct branch, jump or call.
  RegisterSet reads = 0;
  RegisterSet writes = 0;
  RegisterSet addresses = 0;
  uint32_t size = 0;  // Of the memory, or of each element.
  uint8_t width = 0;  // Of the widest register that it reads, in bytes.
  Kind kind = Kind::kCompute;
  bool loads = false;
  bool stores = false;
  bool is_atomic = false;
  bool is_exchange = false;  // Its load may only be the price of an atomic store.
  bool is_repeated = false;
  bool is_in_frame = false;  // Addressed from the stack pointer, or what may be a frame pointer.
  bool scrambles = false;    // As a hash does: it multiplies, divides or shifts right.
  bool subtracts = false;
  bool preserves = false;  // It saves or restores a register, as a function does for its caller.
};

// How an instruction computes the address of an operation's memory.
struct AddressForm {
  std::optional<Register> base;
  std::optional<Register> index;
  uint8_t scale = 1;
  int64_t displacement = 0;
  bool is_short = false;  // Of 32 bits.
  bool is_thread_local = false;
};

struct Effects {
  std::vector<Operation> operations;  // At least one.
  std::vector<AddressForm> forms;     // One for each.
  uint32_t used = 0;                  // General registers, the stack pointer too.
  uint32_t changed = 0;
  int stack_step = 0;  // Of a push or pop, which then does not count as a change.
};

Effects EffectsOf(const Instruction& instruction, std::span<const uint8_t> code);

}  // namespace flakerec::arch
