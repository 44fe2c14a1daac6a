#pragma once

#include <elf.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace flakerec::symbols {

struct Section {
  std::string name;  // The old compressed ".zdebug_info" is called ".debug_info" here.
  Elf64_Shdr header{};
  bool has_old_compression = false;
};

// The sections of a 64-bit ELF file, which is not trusted. It is read and never mapped: a build
// that truncated it meanwhile would kill the recorder with SIGBUS.
class ElfSections {
 public:
  // Nothing for any other file. `descriptor` must outlive the result.
  static std::optional<ElfSections> Read(int descriptor);

  int descriptor() const { return descriptor_; }
  uint64_t file_size() const { return file_size_; }
  const Elf64_Ehdr& header() const { return header_; }
  const std::vector<Section>& all() const { return sections_; }
  // The first of that name that has contents, or null.
  const Section* Find(std::string_view name) const;

  bool IsCompressedWithZstd(const Section& section) const;
  // Decompressed. These throw BadDebugInfo.
  std::string Contents(const Section& section) const;
  // Of all the sections of that name, one after the other.
  std::string Contents(std::string_view name) const;
  std::string RawBytes(uint64_t offset, uint64_t size) const;

 private:
  ElfSections(int descriptor, uint64_t file_size)
      : descriptor_(descriptor), file_size_(file_size) {}

  void ReadHeaders();

  int descriptor_;
  uint64_t file_size_;
  Elf64_Ehdr header_{};
  std::vector<Section> sections_;
};

}  // namespace flakerec::symbols
