#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "recorder/symbols/elf_sections.h"

namespace flakerec::symbols {

// Where a string attribute's value is written.
struct StringField {
  const char* section = nullptr;  // Null if the attribute is missing, or in another file.
  uint64_t position = 0;
  // If so, the field is an offset of `size` bytes into that section, and not the text itself.
  const char* strings = nullptr;
  size_t size = 0;
};

struct CompileUnit {
  // Under -gsplit-dwarf the program has only a skeleton of each unit. The rest is in a .dwo file,
  // which the skeleton names. Both have this id.
  std::optional<uint64_t> split_id;
  StringField split_name;
  StringField name;
  StringField folder;         // That it was compiled in.
  uint64_t tag_position = 0;  // Among the abbreviations.
};

// The first entry of each of a file's compile units, in DWARF 2 to 5. libdw cannot serve: it opens
// the paths that it finds, and `wrap` does not link it. All throw BadDebugInfo.
class CompileUnits {
 public:
  // Whether it has skeletons. This reads much less than the constructor does.
  static bool AnySplitIn(const ElfSections& file);

  // `suffix` is ".dwo" for the units in such a file. `file` must outlive this.
  explicit CompileUnits(const ElfSections& file, const std::string& suffix = "");

  const std::vector<CompileUnit>& all() const { return units_; }

  // Empty for a missing one.
  std::string Text(const StringField& field);
  // False if the text is in the entry itself, where it cannot grow.
  bool SetText(const StringField& field, std::string_view text);
  // GDB 13 gives up on a whole program if a unit with DWARF 5's skeleton tag lacks its .dwo file.
  // With the ordinary tag it goes on, and uses the unit's lines.
  void UseOrdinaryTag(const CompileUnit& unit);
  // Those that have been read, with any changes, by name.
  const std::map<std::string, std::string>& sections() const { return sections_; }

 private:
  std::string& Load(const std::string& section);

  const ElfSections& file_;
  std::string suffix_;
  std::map<std::string, std::string> sections_;
  std::vector<CompileUnit> units_;
};

}  // namespace flakerec::symbols
