#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "recorder/symbols/elf_sections.h"

// How an ELF file names the files that hold its debug information. All throw BadDebugInfo.
namespace flakerec::symbols {

// Empty if there is none.
std::string BuildIdOf(const ElfSections& file);

// From `objcopy --add-gnu-debuglink`.
struct DebugLink {
  std::string name;
  uint32_t checksum = 0;
};
std::optional<DebugLink> DebugLinkOf(const ElfSections& file);

// To the file in which `dwz` has put what several programs have in common.
struct AltLink {
  std::string path;
  std::string build_id;
};
inline constexpr const char* kAltLinkSection = ".gnu_debugaltlink";
std::optional<AltLink> AltLinkOf(const ElfSections& file);

}  // namespace flakerec::symbols
