#pragma once

#include "recorder/symbols/elf_sections.h"
#include "recorder/symbols/elf_writer.h"

namespace flakerec::symbols {

// Puts the symbols and DWARF of `separate` back into `writer`, which has a copy of `stripped`.
void Unstrip(const ElfSections& stripped, const ElfSections& separate, ElfWriter& writer);

}  // namespace flakerec::symbols
