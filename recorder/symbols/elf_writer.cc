#include "recorder/symbols/elf_writer.h"

#include <algorithm>
#include <cstring>

#include "recorder/symbols/byte_reader.h"
#include "recorder/x86/machine.h"

namespace flakerec::symbols {

ElfWriter::ElfWriter(int descriptor)
    : file_(PlainFile::Duplicate(descriptor, "debug information in memory")), sections_(1) {
  std::memcpy(header_.e_ident, ELFMAG, SELFMAG);
  header_.e_ident[EI_CLASS] = ELFCLASS64;
  header_.e_ident[EI_DATA] = ELFDATA2LSB;
  header_.e_ident[EI_VERSION] = EV_CURRENT;
  header_.e_type = ET_REL;
  header_.e_machine = arch::kElfMachine;
  header_.e_version = EV_CURRENT;
  header_.e_ehsize = sizeof header_;
}

ElfWriter::ElfWriter(int descriptor, const ElfSections& original) : ElfWriter(descriptor) {
  header_ = original.header();
  if (!original.all().empty()) sections_ = original.all();
  end_ = original.file_size();
  PlainFile source = PlainFile::Duplicate(original.descriptor(), "a program");
  std::vector<uint8_t> piece(size_t{1} << 20);
  for (std::optional<uint64_t> offset = source.NextData(0); offset && *offset < end_;
       offset = source.NextData(*offset + piece.size())) {
    file_.WriteSparsely(*offset, std::span(piece).first(source.Read(*offset, piece)));
  }
}

Elf64_Shdr ElfWriter::PlainHeader() {
  Elf64_Shdr header{};
  header.sh_type = SHT_PROGBITS;
  header.sh_addralign = 1;
  return header;
}

size_t ElfWriter::Put(const std::string& name, std::string_view contents, Elf64_Shdr header) {
  header.sh_offset = Append(contents);
  header.sh_size = contents.size();
  header.sh_flags &= ~uint64_t{SHF_COMPRESSED};
  const size_t index =
      std::ranges::find(sections_.begin() + 1, sections_.end(), name, &Section::name) -
      sections_.begin();
  if (index >= SHN_LORESERVE) throw BadDebugInfo("it has too many sections");
  if (index == sections_.size()) sections_.emplace_back();
  sections_[index] = {name, header, false};
  return index;
}

void ElfWriter::Remove(std::string_view name) {
  for (Section& section : sections_) {
    if (section.name == name) section = {};
  }
}

void ElfWriter::Finish() {
  const std::string names_section = ".shstrtab";
  header_.e_shstrndx = Put(names_section, "");
  if (sections_.size() >= SHN_LORESERVE) throw BadDebugInfo("it has too many sections");
  std::string names;
  for (Section& section : sections_) {
    section.header.sh_name = names.size();
    names += (section.has_old_compression ? ".z" + section.name.substr(1) : section.name) + '\0';
  }
  Elf64_Shdr header = sections_[header_.e_shstrndx].header;
  header.sh_type = SHT_STRTAB;
  Put(names_section, names, header);

  std::string table;
  for (const Section& section : sections_)
    table.append(reinterpret_cast<const char*>(&section.header), sizeof section.header);
  header_.e_shoff = Append(table);
  header_.e_shnum = sections_.size();
  header_.e_shentsize = sizeof(Elf64_Shdr);
  file_.Write(0, {reinterpret_cast<const uint8_t*>(&header_), sizeof header_});
}

uint64_t ElfWriter::Append(std::string_view bytes) {
  constexpr uint64_t kAlignment = 8;
  const uint64_t offset = (end_ + kAlignment - 1) / kAlignment * kAlignment;
  file_.Write(offset, {reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size()});
  end_ = offset + bytes.size();
  return offset;
}

}  // namespace flakerec::symbols
