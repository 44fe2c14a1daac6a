#include "recorder/symbols/compile_units.h"

#include <dwarf.h>

#include <climits>
#include <cstring>

#include "recorder/os/hex.h"
#include "recorder/symbols/byte_reader.h"

namespace flakerec::symbols {
namespace {

constexpr const char* kInfo = ".debug_info";
constexpr const char* kAbbreviations = ".debug_abbrev";

struct AttributeForm {
  uint64_t attribute = 0;
  uint64_t form = 0;
};

// What follows an abbreviation's code.
std::vector<AttributeForm> ReadAbbreviation(ByteReader& reader) {
  constexpr size_t kMaxAttributes = 256;
  reader.Leb128();  // The tag.
  reader.Take(1);   // Whether it has children.
  std::vector<AttributeForm> forms;
  while (forms.size() < kMaxAttributes) {
    const AttributeForm next{reader.Leb128(), reader.Leb128()};
    if (next.attribute == 0 && next.form == 0) return forms;
    if (next.form == DW_FORM_implicit_const) reader.Leb128();
    forms.push_back(next);
  }
  throw BadDebugInfo("an entry has too many attributes");
}

bool IsSplitName(uint64_t attribute) {
  return attribute == DW_AT_dwo_name || attribute == DW_AT_GNU_dwo_name;
}

struct UnitHeader {
  size_t offset_size = 4;
  size_t address_size = 8;
  uint64_t end = 0;
  uint64_t type = DW_UT_compile;
  uint64_t abbreviations = 0;
  std::optional<uint64_t> split_id;
};

UnitHeader ReadUnitHeader(ByteReader& reader) {
  UnitHeader header;
  uint64_t length = reader.Number(4);
  if (length == UINT32_MAX) {
    header.offset_size = 8;
    length = reader.Number(8);
  }
  header.end = reader.position() + ByteReader(reader).Take(length).size();
  const uint64_t version = reader.Number(2);
  if (version < 2 || version > 5) throw BadDebugInfo("it has DWARF " + std::to_string(version));
  if (version == 5) {
    header.type = reader.Number(1);
    header.address_size = reader.Number(1);
  }
  header.abbreviations = reader.Number(header.offset_size);
  if (version < 5) header.address_size = reader.Number(1);
  if (header.type == DW_UT_skeleton || header.type == DW_UT_split_compile)
    header.split_id = reader.Number(8);
  return header;
}

// Passes over a value, and returns it if it is a number.
uint64_t ReadValue(ByteReader& reader, uint64_t form, const UnitHeader& header) {
  switch (form) {
    case DW_FORM_flag_present:
    case DW_FORM_implicit_const:
      return 0;
    case DW_FORM_data1:
    case DW_FORM_flag:
      return reader.Number(1);
    case DW_FORM_data2:
      return reader.Number(2);
    case DW_FORM_data4:
    case DW_FORM_ref4:
      return reader.Number(4);
    case DW_FORM_data8:
    case DW_FORM_ref_sig8:
      return reader.Number(8);
    case DW_FORM_strx1:
    case DW_FORM_strx2:
    case DW_FORM_strx3:
    case DW_FORM_strx4:
      return reader.Number(form - DW_FORM_strx1 + 1);
    case DW_FORM_addrx1:
    case DW_FORM_addrx2:
    case DW_FORM_addrx3:
    case DW_FORM_addrx4:
      return reader.Number(form - DW_FORM_addrx1 + 1);
    case DW_FORM_strp:
    case DW_FORM_line_strp:
    case DW_FORM_strp_sup:
    case DW_FORM_GNU_strp_alt:
    case DW_FORM_sec_offset:
      return reader.Number(header.offset_size);
    case DW_FORM_udata:
    case DW_FORM_sdata:
    case DW_FORM_strx:
    case DW_FORM_addrx:
    case DW_FORM_rnglistx:
    case DW_FORM_loclistx:
    case DW_FORM_GNU_str_index:
    case DW_FORM_GNU_addr_index:
      return reader.Leb128();
    case DW_FORM_addr:
      return reader.Take(header.address_size).size();
    case DW_FORM_string:
      return reader.Text().size();
    case DW_FORM_data16:
      return reader.Take(16).size();
    case DW_FORM_block1:
      return reader.Take(reader.Number(1)).size();
    case DW_FORM_block:
    case DW_FORM_exprloc:
      return reader.Take(reader.Leb128()).size();
    default:
      throw BadDebugInfo("a unit has an attribute of the unknown form " + Hex(form));
  }
}

struct Value {
  uint64_t form = 0;
  uint64_t position = 0;
  uint64_t number = 0;
};

StringField FieldOf(const Value& value, size_t offset_size, uint64_t offsets_base) {
  if (value.form == DW_FORM_string) return {kInfo, value.position};
  if (value.form == DW_FORM_strp) return {kInfo, value.position, ".debug_str", offset_size};
  if (value.form == DW_FORM_line_strp)
    return {kInfo, value.position, ".debug_line_str", offset_size};
  const bool is_index = value.form == DW_FORM_strx || value.form == DW_FORM_GNU_str_index ||
                        (value.form >= DW_FORM_strx1 && value.form <= DW_FORM_strx4);
  if (!is_index) return {};
  return {".debug_str_offsets", offsets_base + value.number * offset_size, ".debug_str",
          offset_size};
}

CompileUnit ReadFirstEntry(ByteReader& reader, const UnitHeader& header,
                           std::string_view abbreviations) {
  const uint64_t code = reader.Leb128();
  ByteReader table(abbreviations, header.abbreviations);
  for (uint64_t next = 0; (next = table.Leb128()) != code; ReadAbbreviation(table)) {
    if (next == 0) throw BadDebugInfo("a unit lacks its abbreviation");
  }
  const uint64_t tag_position = table.position();
  std::map<uint64_t, Value> values;
  for (const auto& [attribute, form] : ReadAbbreviation(table)) {
    values[IsSplitName(attribute) ? uint64_t{DW_AT_dwo_name} : attribute] = {
        form, reader.position(), ReadValue(reader, form, header)};
  }
  const auto field = [&](uint64_t attribute) {
    return FieldOf(values[attribute], header.offset_size, values[DW_AT_str_offsets_base].number);
  };
  return {values.contains(DW_AT_GNU_dwo_id) ? values[DW_AT_GNU_dwo_id].number : header.split_id,
          field(DW_AT_dwo_name), field(DW_AT_name), field(DW_AT_comp_dir), tag_position};
}

}  // namespace

bool CompileUnits::AnySplitIn(const ElfSections& file) {
  // A .dwo file has no relocations, so the addresses that it needs are here.
  if (file.Find(".debug_addr") == nullptr) return false;
  const std::string abbreviations = file.Contents(kAbbreviations);
  for (ByteReader reader(abbreviations); !reader.empty();) {
    if (reader.Leb128() == 0) continue;
    for (const AttributeForm& form : ReadAbbreviation(reader)) {
      if (IsSplitName(form.attribute)) return true;
    }
  }
  return false;
}

CompileUnits::CompileUnits(const ElfSections& file, const std::string& suffix)
    : file_(file), suffix_(suffix) {
  const std::string& info = Load(kInfo);
  for (ByteReader reader(info); !reader.empty();) {
    const UnitHeader header = ReadUnitHeader(reader);
    if (header.type == DW_UT_compile || header.split_id)
      units_.push_back(ReadFirstEntry(reader, header, Load(kAbbreviations)));
    reader = ByteReader(info, header.end);
  }
}

std::string CompileUnits::Text(const StringField& field) {
  if (field.section == nullptr) return "";
  ByteReader reader(Load(field.section), field.position);
  if (field.strings != nullptr) reader = ByteReader(Load(field.strings), reader.Number(field.size));
  return std::string(reader.Text().substr(0, PATH_MAX));
}

bool CompileUnits::SetText(const StringField& field, std::string_view text) {
  if (field.strings == nullptr) return false;
  std::string& section = Load(field.section);
  ByteReader(section, field.position).Take(field.size);
  std::string& strings = Load(field.strings);
  const uint64_t offset = strings.size();
  std::memcpy(&section[field.position], &offset, field.size);
  strings.append(text).push_back('\0');
  return true;
}

void CompileUnits::UseOrdinaryTag(const CompileUnit& unit) {
  char& tag = Load(kAbbreviations).at(unit.tag_position);
  if (tag == DW_TAG_skeleton_unit) tag = DW_TAG_compile_unit;
}

std::string& CompileUnits::Load(const std::string& section) {
  const std::string name = section + suffix_;
  const auto found = sections_.find(name);
  return found != sections_.end() ? found->second
                                  : sections_.emplace(name, file_.Contents(name)).first->second;
}

}  // namespace flakerec::symbols
