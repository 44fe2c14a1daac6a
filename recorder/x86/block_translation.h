#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "recorder/x86/operation.h"
#include "traces_schema/effect.h"
#include "traces_schema/registers.h"

// Copies of a program's basic blocks that log what they do. A copy leaves the registers, the flags
// and the stack exactly as the block would. Its *record* in the log is its number, and then the
// words from which the addresses of its accesses follow.
namespace flakerec::arch {

// The copies' own memory, which is within 2 GB of them.
struct TranslationData {
  static constexpr uint64_t kBuckets = 1 << 16;
  static constexpr uint64_t kSize = kPageSize + 8 * kBuckets;

  Address start;

  Address log_pointer() const { return start; }
  Address saved(size_t index) const { return start + 8 + 8 * index; }
  Address jump_target() const { return start + 64; }
  // Holds the first Header to try for a jump to that address.
  Address bucket(Address target) const { return start + kPageSize + target.value() % kBuckets * 8; }
};

struct LoggedOperation {
  Operation operation;
  uint8_t word = 0;  // In the record. Zero if the address is `displacement` alone.
  uint8_t count_word = 0;
  bool is_thread_local = false;
  int64_t displacement = 0;
};

// What a block logs as it leaves, from Translation::exit_word on.
struct JumpValues {
  uint64_t stack_pointer;
  uint64_t first;  // The first two arguments, or after a return its result.
  uint64_t second;
};
struct BufferEntryValues {
  std::array<uint64_t, 4> arguments;
  uint64_t cursor;
};

struct Translation {
  enum class Exit : uint8_t { kPlain, kJump, kCall, kReturn, kBufferEntry };
  struct Copy {
    Address original;
    uint32_t end = 0;         // In `code`.
    uint32_t operations = 0;  // Up to and with its own.
  };

  Bytes code;
  Address end;  // Of the original.
  std::vector<LoggedOperation> operations;
  std::vector<Copy> copies;
  std::vector<Address> successors;
  uint8_t words = 1;
  uint8_t exit_word = 0;
  Exit exit = Exit::kPlain;
  // The registers that it borrows. Their values are in TranslationData::saved, in this order.
  size_t scratch_register = 0;
  size_t log_register = 0;
};

struct BlockSource {
  Address address;
  std::span<const uint8_t> code;
  uint32_t number = 0;
  bool is_stub = false;  // An indirect jump from it goes into the buffer.
  std::function<bool(Address)> starts_block;
  std::function<Address(Address)> link;  // Where to jump, so as to go on at an original address.
};

inline constexpr size_t kMostBlockBytes = 256;  // Of the original.

// Nothing if the first instruction must run in its own place: it traps or enters the kernel.
std::optional<Translation> Translate(const BlockSource& source, Address entry,
                                     const TranslationData& data);

// Goes on behind itself if a computed jump is to `address`, and otherwise to `other_header`.
Bytes LookupHeader(Address address, Address header, Address other_header,
                   const TranslationData& data);
inline constexpr uint64_t kLookupHeaderSize = 35;
// The last of any such chain. It traps, with the program's registers.
Bytes LookupMiss(Address header, const TranslationData& data);

// Has room for a jump.
Bytes TranslationTrap();

}  // namespace flakerec::arch
