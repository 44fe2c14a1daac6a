#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "recorder/symbols/elf_sections.h"

namespace flakerec::symbols {

// A .dwp file, which holds the .dwo files of a program. All throw BadDebugInfo.
class DwarfPackage {
 public:
  // Reads only the index. Any other file is a package with no units.
  explicit DwarfPackage(ElfSections file);

  bool HasUnit(uint64_t id) const { return pieces_.contains(id); }
  // From -fdebug-types-section. The units share them, so SectionsOf leaves them out.
  bool HasTypeUnits() const;

  // The sections of the unit's .dwo file, by name. libdw reads no package before 0.191.
  std::map<std::string, std::string> SectionsOf(uint64_t id);

 private:
  // A unit's part of a section.
  struct Piece {
    const char* section = nullptr;
    uint64_t offset = 0;
    uint64_t size = 0;
  };

  const std::string& Load(const std::string& section);

  ElfSections file_;
  uint64_t version_ = 0;
  std::map<uint64_t, std::vector<Piece>> pieces_;
  std::map<std::string, std::string> sections_;
};

}  // namespace flakerec::symbols
