#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "recorder/symbols/elf_sections.h"
#include "traces_schema/plain_file.h"

namespace flakerec::symbols {

// Writes an ELF file for a debugger into an empty file. New contents go at the end, so nothing
// that a program header or an address refers to moves. Throws std::system_error or BadDebugInfo.
class ElfWriter {
 public:
  // An object file with no sections yet.
  explicit ElfWriter(int descriptor);
  // A copy of `original`, whose sections keep their numbers.
  ElfWriter(int descriptor, const ElfSections& original);

  // Adds a section, or replaces the one of that name, and returns its number. `header` gives its
  // type, flags and links.
  size_t Put(const std::string& name, std::string_view contents, Elf64_Shdr header = PlainHeader());
  void Remove(std::string_view name);
  void Finish();

 private:
  static Elf64_Shdr PlainHeader();
  uint64_t Append(std::string_view bytes);

  PlainFile file_;
  Elf64_Ehdr header_{};
  std::vector<Section> sections_;
  uint64_t end_ = sizeof(Elf64_Ehdr);
};

}  // namespace flakerec::symbols
