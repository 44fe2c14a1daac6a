#include "recorder/symbols/unstrip.h"

#include <cstring>
#include <map>
#include <utility>

#include "recorder/symbols/links.h"

namespace flakerec::symbols {
namespace {

// A symbol names its section by number, and the two files need not number theirs alike.
void RenumberSymbols(std::string& symbols, const ElfSections& from, const ElfSections& to) {
  std::map<std::pair<std::string, uint64_t>, size_t> numbers;
  for (size_t index = 0; index < to.all().size(); ++index)
    numbers[{to.all()[index].name, to.all()[index].header.sh_addr}] = index;
  std::vector<size_t> new_numbers;
  for (const Section& section : from.all()) {
    const auto found = numbers.find({section.name, section.header.sh_addr});
    new_numbers.push_back(found != numbers.end() ? found->second : SHN_ABS);
  }
  for (size_t at = 0; at + sizeof(Elf64_Sym) <= symbols.size(); at += sizeof(Elf64_Sym)) {
    Elf64_Sym symbol;
    std::memcpy(&symbol, &symbols[at], sizeof symbol);
    if (symbol.st_shndx == SHN_UNDEF || symbol.st_shndx >= new_numbers.size()) continue;
    symbol.st_shndx = new_numbers[symbol.st_shndx];
    std::memcpy(&symbols[at], &symbol, sizeof symbol);
  }
}

void PutSymbols(const ElfSections& stripped, const ElfSections& separate, ElfWriter& writer) {
  const Section* table = separate.Find(".symtab");
  if (table == nullptr || table->header.sh_link >= separate.all().size()) return;
  const Section& names = separate.all()[table->header.sh_link];
  std::string symbols = separate.Contents(*table);
  RenumberSymbols(symbols, separate, stripped);
  Elf64_Shdr header = table->header;
  header.sh_link = writer.Put(".strtab", separate.Contents(names), names.header);
  writer.Put(".symtab", symbols, header);
}

}  // namespace

void Unstrip(const ElfSections& stripped, const ElfSections& separate, ElfWriter& writer) {
  for (const Section& section : separate.all()) {
    const bool is_wanted = section.name.starts_with(".debug_") || section.name == ".gdb_index" ||
                           section.name == kAltLinkSection;
    if (is_wanted && section.header.sh_type != SHT_NOBITS)
      writer.Put(section.name, separate.Contents(section));
  }
  PutSymbols(stripped, separate, writer);
  writer.Remove(".gnu_debuglink");
}

}  // namespace flakerec::symbols
