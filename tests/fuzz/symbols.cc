// The readers of a capture's programs and debug files.

#include <sys/mman.h>

#include <string>

#include "recorder/os/descriptor.h"
#include "recorder/symbols/byte_reader.h"
#include "recorder/symbols/compile_units.h"
#include "recorder/symbols/dwarf_package.h"
#include "recorder/symbols/packed_debug_files.h"
#include "recorder/symbols/unstrip.h"
#include "tests/fuzz/target.h"

namespace flakerec::symbols {

void ReadAsPackage(const ElfSections& file) {
  DwarfPackage package(file);
  const CompileUnits units(file, ".dwo");
  for (const CompileUnit& unit : units.all()) {
    if (unit.split_id && package.HasUnit(*unit.split_id)) package.SectionsOf(*unit.split_id);
  }
}

void ReadAsSeparateFile(const ElfSections& file) {
  const Descriptor joined(memfd_create("joined", 0));
  ElfWriter writer(joined.get(), file);
  Unstrip(file, file, writer);
  CompileUnits units(file);
  for (const CompileUnit& unit : units.all()) units.SetText(unit.split_name, "elsewhere");
  writer.Finish();
}

void ReadSymbols(std::span<const uint8_t> input) {
  const Descriptor file(memfd_create("input", 0));
  WriteAt(file.get(), 0, input);
  PackedDebugFiles("/dev/null", [](const std::string&) {}).Join(file.get(), "input");
  const std::optional<ElfSections> sections = ElfSections::Read(file.get());
  if (!sections) return;
  for (const auto read : {ReadAsPackage, ReadAsSeparateFile}) {
    try {
      read(*sections);
    } catch (const BadDebugInfo&) {
      continue;
    }
  }
}

FUZZ(ReadSymbols)

}  // namespace flakerec::symbols
