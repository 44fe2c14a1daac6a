#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "recorder/x86/elf_file.h"
#include "recorder/x86/instruction.h"

namespace flakerec {

// The code of an ELF file, decoded by following its flow, so that data is never taken for code. All
// addresses are offsets in the file.
class CodeFile {
 public:
  explicit CodeFile(int descriptor);
  CodeFile(const CodeFile&) = delete;
  CodeFile& operator=(const CodeFile&) = delete;
  ~CodeFile();

  // False once the file has shrunk, as reading it would then raise SIGBUS.
  bool is_usable(int descriptor) const;

  // The instructions that can run from `start` on without a call, and that no walk has found yet.
  std::vector<arch::Instruction> Walk(uint64_t start);
  // Whether that is inside an instruction, as after a jump over a prefix.
  bool IsInsideInstruction(uint64_t offset) const;

  // The function that has a call just before `offset`, which may be any number.
  std::optional<arch::FileRange> CallerAt(uint64_t offset);
  bool UsesFramePointer(uint64_t offset);
  // For an instruction that addresses memory from its own place.
  bool ReachesWritableData(const arch::Instruction& instruction) const;

  // If the file exports one.
  std::optional<uint64_t> start_of_free() const { return start_of_free_; }

  std::span<const uint8_t> BytesAt(uint64_t offset) const;

 private:
  std::optional<arch::FileRange> FunctionAt(uint64_t offset);

  std::span<const uint8_t> bytes_;
  std::optional<arch::ElfFile> elf_;
  std::optional<uint64_t> start_of_free_;
  std::map<uint64_t, uint8_t> sizes_;
  std::optional<arch::FileRange> latest_function_;
};

}  // namespace flakerec
