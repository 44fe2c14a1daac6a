#pragma once

#include <elf.h>

#include <cstdint>
#include <cstring>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

namespace flakerec::arch {

// A piece of an ELF file, by its offset in the file.
struct FileRange {
  uint64_t offset = 0;
  uint64_t size = 0;
  uint64_t end() const { return offset + size; }
  bool Contains(uint64_t position) const { return position - offset < size; }
};

// Just enough of a 64-bit ELF file to find its instructions. It is read at every exec and mmap of
// every passing test, so it touches few pages; it trusts none of the bytes.
class ElfFile {
 public:
  static std::optional<ElfFile> Parse(std::span<const uint8_t> bytes);

  std::span<const uint8_t> bytes() const { return bytes_; }
  const std::vector<Elf64_Phdr>& segments() const { return segments_; }
  std::vector<Elf64_Shdr> Sections() const;
  std::string_view StringAt(uint64_t offset) const;
  std::optional<uint64_t> OffsetOf(uint64_t address) const;

  // Empty if there is none.
  std::string_view BuildId() const;

  // The executable sections or, without section headers, segments.
  std::vector<FileRange> Code() const;

  // The last function with unwind information that starts at or before `offset`.
  std::optional<FileRange> FunctionBefore(uint64_t offset);

  template <class Type>
  std::optional<Type> At(uint64_t offset) const {
    if (offset > bytes_.size() || sizeof(Type) > bytes_.size() - offset) return std::nullopt;
    Type value;
    std::memcpy(&value, bytes_.data() + offset, sizeof value);
    return value;
  }

 private:
  ElfFile(std::span<const uint8_t> bytes, const Elf64_Ehdr& header)
      : bytes_(bytes), header_(header) {}

  std::optional<FileRange> ReadFrameEntry(uint64_t offset, uint64_t address) const;
  std::optional<FileRange> SearchFrameIndex(const Elf64_Phdr& index, uint64_t offset) const;
  std::vector<FileRange> ListFrameEntries() const;

  std::span<const uint8_t> bytes_;
  Elf64_Ehdr header_;
  std::vector<Elf64_Phdr> segments_;
  std::optional<std::vector<FileRange>> functions_;  // Only for a file with no frame index.
};

}  // namespace flakerec::arch
