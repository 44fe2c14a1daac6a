#include "recorder/symbols/dwarf_package.h"

#include <array>
#include <cstring>
#include <utility>

#include "recorder/symbols/byte_reader.h"

namespace flakerec::symbols {
namespace {

constexpr const char* kStringOffsets = ".debug_str_offsets.dwo";
constexpr const char* kStrings = ".debug_str.dwo";

// By the number that heads a column of the index. Version 2 is GNU's, for DWARF 4.
const char* SectionName(uint64_t version, uint64_t number) {
  const bool is_standard = version == 5;
  const std::array<const char*, 8> names = {
      ".debug_info.dwo",
      ".debug_types.dwo",
      ".debug_abbrev.dwo",
      ".debug_line.dwo",
      is_standard ? ".debug_loclists.dwo" : ".debug_loc.dwo",
      kStringOffsets,
      is_standard ? ".debug_macro.dwo" : ".debug_macinfo.dwo",
      is_standard ? ".debug_rnglists.dwo" : ".debug_macro.dwo"};
  return number - 1 < names.size() ? names[number - 1] : nullptr;
}

// A package has one table of strings for all its units. Returns one of just those that `offsets`
// lists, and changes these to match.
std::string ExtractStrings(std::string_view all, std::string& offsets, bool has_header) {
  ByteReader reader(offsets);
  const size_t size = has_header && reader.Number(4) == UINT32_MAX ? 8 : 4;
  std::string strings;
  for (reader = ByteReader(offsets, has_header ? 2 * size : 0); !reader.empty();) {
    char* field = &offsets[reader.position()];
    const uint64_t offset = strings.size();
    strings.append(ByteReader(all, reader.Number(size)).Text()).push_back('\0');
    std::memcpy(field, &offset, size);
  }
  return strings;
}

}  // namespace

DwarfPackage::DwarfPackage(ElfSections file) : file_(std::move(file)) {
  constexpr uint64_t kMaxColumns = 16;
  const std::string index = file_.Contents(".debug_cu_index");
  if (index.empty()) return;
  ByteReader reader(index);
  version_ = reader.Number(4);
  const uint64_t columns = reader.Number(4);
  const uint64_t units = reader.Number(4);
  const uint64_t slots = reader.Number(4);
  if ((version_ != 2 && version_ != 5) || columns > kMaxColumns)
    throw BadDebugInfo("its index has an unknown format");
  ByteReader ids(reader.Take(8 * slots));
  ByteReader rows(reader.Take(4 * slots));
  const std::string_view headings = reader.Take(4 * columns);
  const std::string_view offsets = reader.Take(4 * columns * units);
  const std::string_view sizes = reader.Take(4 * columns * units);
  while (!ids.empty()) {
    const uint64_t id = ids.Number(8);
    const uint64_t row = rows.Number(4);  // From 1, and 0 in an empty slot.
    for (uint64_t column = 0; row != 0 && column < columns; ++column) {
      const uint64_t cell = 4 * ((row - 1) * columns + column);
      const Piece piece{SectionName(version_, ByteReader(headings, 4 * column).Number(4)),
                        ByteReader(offsets, cell).Number(4), ByteReader(sizes, cell).Number(4)};
      if (piece.section != nullptr && piece.size != 0) pieces_[id].push_back(piece);
    }
  }
}

bool DwarfPackage::HasTypeUnits() const {
  const std::string index = file_.Contents(".debug_tu_index");
  return !index.empty() && ByteReader(index, 8).Number(4) != 0;
}

std::map<std::string, std::string> DwarfPackage::SectionsOf(uint64_t id) {
  std::map<std::string, std::string> sections;
  for (const Piece& piece : pieces_.at(id))
    sections[piece.section] = ByteReader(Load(piece.section), piece.offset).Take(piece.size);
  if (sections.contains(kStringOffsets))
    sections[kStrings] = ExtractStrings(Load(kStrings), sections[kStringOffsets], version_ == 5);
  return sections;
}

const std::string& DwarfPackage::Load(const std::string& section) {
  if (!sections_.contains(section)) sections_.emplace(section, file_.Contents(section));
  return sections_[section];
}

}  // namespace flakerec::symbols
