#include "recorder/x86/elf_file.h"

#include <algorithm>

namespace flakerec::arch {
namespace {

// The .eh_frame_hdr that every linker writes: version 1, then 32-bit relative fields.
constexpr uint32_t kUsualIndexFormat = 0x3b031b01;

struct IndexEntry {
  int32_t function;
  int32_t frame_entry;
};

// The start of an .eh_frame entry, as compilers and assemblers write it for x86-64.
struct FrameEntry {
  uint32_t size;
  uint32_t common_entry;  // Zero in a common entry itself.
  int32_t function;
  uint32_t function_size;
};

}  // namespace

std::optional<ElfFile> ElfFile::Parse(std::span<const uint8_t> bytes) {
  const auto header = ElfFile(bytes, {}).At<Elf64_Ehdr>(0);
  if (!header || std::memcmp(header->e_ident, ELFMAG, SELFMAG) != 0 ||
      header->e_ident[EI_CLASS] != ELFCLASS64 || header->e_machine != EM_X86_64) {
    return std::nullopt;
  }
  ElfFile file(bytes, *header);
  for (size_t index = 0; index < header->e_phnum; ++index) {
    const auto segment = file.At<Elf64_Phdr>(header->e_phoff + index * sizeof(Elf64_Phdr));
    if (!segment) return std::nullopt;
    file.segments_.push_back(*segment);
  }
  return file;
}

std::vector<Elf64_Shdr> ElfFile::Sections() const {
  std::vector<Elf64_Shdr> sections;
  for (size_t index = 0; index < header_.e_shnum; ++index) {
    const auto section = At<Elf64_Shdr>(header_.e_shoff + index * sizeof(Elf64_Shdr));
    if (!section) return {};
    sections.push_back(*section);
  }
  return sections;
}

std::string_view ElfFile::StringAt(uint64_t offset) const {
  if (offset >= bytes_.size()) return {};
  const auto* text = reinterpret_cast<const char*>(bytes_.data() + offset);
  return {text, strnlen(text, bytes_.size() - offset)};
}

std::optional<uint64_t> ElfFile::OffsetOf(uint64_t address) const {
  for (const Elf64_Phdr& segment : segments_) {
    if (segment.p_type == PT_LOAD && address - segment.p_vaddr < segment.p_filesz) {
      return segment.p_offset + (address - segment.p_vaddr);
    }
  }
  return std::nullopt;
}

std::string_view ElfFile::BuildId() const {
  for (const Elf64_Phdr& segment : segments_) {
    const uint64_t alignment = segment.p_align == 8 ? 8 : 4;
    const auto align = [&](uint64_t size) { return (size + alignment - 1) & ~(alignment - 1); };
    for (uint64_t at = 0; segment.p_type == PT_NOTE && at < segment.p_filesz;) {
      const auto note = At<Elf64_Nhdr>(segment.p_offset + at);
      if (!note) break;
      at = align(at + sizeof *note + note->n_namesz);
      const uint64_t start = segment.p_offset + at;
      if (note->n_type == NT_GNU_BUILD_ID && start <= bytes_.size() &&
          note->n_descsz <= bytes_.size() - start) {
        return {reinterpret_cast<const char*>(bytes_.data() + start), note->n_descsz};
      }
      at = align(at + note->n_descsz);
    }
  }
  return {};
}

std::vector<FileRange> ElfFile::Code() const {
  std::vector<FileRange> code;
  auto add = [&](uint64_t offset, uint64_t size) {
    if (offset < bytes_.size()) code.push_back({offset, std::min(size, bytes_.size() - offset)});
  };
  for (const Elf64_Shdr& section : Sections()) {
    if (section.sh_type == SHT_PROGBITS && (section.sh_flags & SHF_EXECINSTR) != 0) {
      add(section.sh_offset, section.sh_size);
    }
  }
  if (!code.empty()) return code;
  for (const Elf64_Phdr& segment : segments_) {
    if (segment.p_type == PT_LOAD && (segment.p_flags & PF_X) != 0) {
      add(segment.p_offset, segment.p_filesz);
    }
  }
  return code;
}

std::optional<FileRange> ElfFile::ReadFrameEntry(uint64_t offset, uint64_t address) const {
  const auto entry = At<FrameEntry>(offset);
  if (!entry || entry->common_entry == 0) return std::nullopt;
  const auto start = OffsetOf(address + offsetof(FrameEntry, function) + int64_t{entry->function});
  if (!start) return std::nullopt;
  return FileRange{*start, entry->function_size};
}

std::optional<FileRange> ElfFile::SearchFrameIndex(const Elf64_Phdr& index, uint64_t offset) const {
  const uint64_t table = index.p_offset + 12;
  uint64_t low = 0;
  uint64_t high = At<uint32_t>(index.p_offset + 8).value_or(0);
  std::optional<IndexEntry> found;
  while (low < high) {
    const uint64_t middle = (low + high) / 2;
    const auto entry = At<IndexEntry>(table + middle * sizeof(IndexEntry));
    if (!entry) return std::nullopt;
    if (OffsetOf(index.p_vaddr + int64_t{entry->function}).value_or(0) <= offset) {
      found = entry;
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  if (!found) return std::nullopt;
  const uint64_t address = index.p_vaddr + int64_t{found->frame_entry};
  return ReadFrameEntry(OffsetOf(address).value_or(bytes_.size()), address);
}

std::vector<FileRange> ElfFile::ListFrameEntries() const {
  std::vector<FileRange> functions;
  const std::vector<Elf64_Shdr> sections = Sections();
  if (header_.e_shstrndx >= sections.size()) return functions;
  for (const Elf64_Shdr& section : sections) {
    if (StringAt(sections[header_.e_shstrndx].sh_offset + section.sh_name) != ".eh_frame") continue;
    for (uint64_t position = 0; position < section.sh_size;) {
      const uint64_t offset = section.sh_offset + position;
      const auto size = At<uint32_t>(offset);
      if (!size) break;
      const auto function = ReadFrameEntry(offset, section.sh_addr + position);
      if (*size != 0 && function) functions.push_back(*function);
      position += sizeof(uint32_t) + *size;
    }
  }
  std::sort(functions.begin(), functions.end(), [](const FileRange& left, const FileRange& right) {
    return left.offset < right.offset;
  });
  return functions;
}

std::optional<FileRange> ElfFile::FunctionBefore(uint64_t offset) {
  std::optional<FileRange> found;
  const auto index =
      std::find_if(segments_.begin(), segments_.end(), [&](const Elf64_Phdr& segment) {
        return segment.p_type == PT_GNU_EH_FRAME &&
               At<uint32_t>(segment.p_offset) == kUsualIndexFormat;
      });
  if (index != segments_.end()) {
    found = SearchFrameIndex(*index, offset);
  } else {
    if (!functions_) functions_ = ListFrameEntries();
    const auto after =
        std::partition_point(functions_->begin(), functions_->end(),
                             [&](const FileRange& function) { return function.offset <= offset; });
    if (after != functions_->begin()) found = *(after - 1);
  }
  return found && found->offset <= offset ? found : std::nullopt;
}

}  // namespace flakerec::arch
