#pragma once

#include <compare>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "recorder/symbols/elf_sections.h"
#include "traces_schema/file_store.h"

// Which of a trace's stored files hold debug information, and for what. The table has ids and no
// paths. The layout is in docs/trace-format.md.
namespace flakerec::symbols {

struct DebugFileKey {
  // The numbers are part of the format.
  enum class Kind : uint64_t { kBuildId = 1, kChecksum = 2, kSplitUnit = 3 };

  static DebugFileKey OfBuildId(std::string_view build_id);
  static DebugFileKey OfSplitUnit(uint64_t id) { return {Kind::kSplitUnit, id}; }
  // Of the file that has what was stripped from `program`, if anything could identify one.
  static std::optional<DebugFileKey> OfSeparateFile(const ElfSections& program);

  auto operator<=>(const DebugFileKey&) const = default;

  Kind kind{};
  uint64_t id = 0;
};

// All the units of a .dwp file lead to the same file.
using DebugFileTable = std::map<DebugFileKey, StoredFile>;

// Throws std::system_error, and then leaves no table.
void WriteDebugFileTable(const std::string& trace_folder, const DebugFileTable& table);
// Empty for a trace that has none. Throws UnusableTrace.
DebugFileTable ReadDebugFileTable(const std::string& trace_folder);

}  // namespace flakerec::symbols
