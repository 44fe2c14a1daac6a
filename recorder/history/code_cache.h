#pragma once

#include <deque>
#include <map>
#include <set>
#include <unordered_map>
#include <vector>

#include "recorder/history/known_code.h"
#include "recorder/x86/block_translation.h"

namespace flakerec::history {

// How to read the records of one copy.
struct Block {
  struct Entry {
    int64_t displacement = 0;
    uint32_t operation = 0;    // In History::operations.
    uint32_t instruction = 0;  // The first operation of its instruction.
    uint8_t word = 0;
    uint8_t count_word = 0;
    bool is_thread_local = false;
  };

  Address start;  // As the program knows it.
  Address end;
  std::vector<Entry> entries;
  uint8_t words = 0;
  uint8_t exit_word = 0;
  arch::Translation::Exit exit{};
  Role role = Role::kNone;
  bool is_trampoline = false;  // To a function of another file.
  bool is_hidden = false;
  bool is_buffers = false;

  AddressRange copy;
  std::vector<arch::Translation::Copy> instructions;
  size_t scratch_register = 0;
  size_t log_register = 0;
};

// Copies of a replayed process's code, made as they are needed, in memory that the program never
// uses. A jump to code that has no copy goes to a trap, which is then made a jump to the copy.
class CodeCache {
 public:
  static constexpr uint64_t kCodeSize = 256 << 20;

  // A block starts at each of `sites`, with room for a jump. `operations` outlives this.
  CodeCache(ReplayProcess& process, Address code, arch::TranslationData data,
            std::set<Address> sites, std::vector<arch::Operation>& operations);

  // Nothing if that instruction must run in its own place.
  std::optional<Address> EntryOf(Address original);
  // For a breakpoint at `trap`: where the program was about to go on. Nothing if it is not ours.
  std::optional<Address> TargetOf(Address trap) const;
  // The code in `range` has changed, or may have.
  void Forget(AddressRange range);

  const std::deque<Block>& blocks() const { return blocks_; }
  const Block* BlockAround(Address address) const;

 private:
  std::span<const uint8_t> CodeAt(Address address);
  Address Link(Address original);
  std::vector<Address> AddCopy(Address original);
  Block Describe(Address original, arch::Translation translation);

  ReplayProcess& process_;
  arch::TranslationData data_;
  std::set<Address> sites_;
  std::vector<arch::Operation>& operations_;
  KnownCode known_;
  AddressRange code_;
  Address miss_;
  Address next_trap_;
  Address next_copy_;
  Bytes unwritten_;  // Ends at next_copy_.

  std::deque<Block> blocks_;  // In the order of their copies.
  struct Entry {
    Address copy;  // Null for an instruction that has none.
    Address end;   // Of the original.
  };
  std::map<Address, Entry> entries_;
  std::unordered_map<uint64_t, std::vector<Address>> traps_by_target_;
  std::unordered_map<uint64_t, Address> targets_by_trap_;
  std::map<Address, Address> first_headers_;  // By bucket.
  std::map<Address, uint32_t> first_operations_;
  std::map<Address, Bytes> pages_;  // Each with the start of the next.
};

}  // namespace flakerec::history
