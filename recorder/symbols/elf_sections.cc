#include "recorder/symbols/elf_sections.h"

#include <sys/stat.h>
#include <zlib.h>
#include <zstd.h>

#include <algorithm>
#include <cstring>

#include "recorder/os/descriptor.h"
#include "recorder/symbols/byte_reader.h"

namespace flakerec::symbols {
namespace {

// ELFCOMPRESS_ZSTD, which glibc's header lacks before 2.37.
constexpr uint32_t kZstdCompression = 2;
constexpr uint64_t kMaxSectionBytes = uint64_t{4} << 30;

template <class Type>
Type Load(std::string_view bytes) {
  Type value;
  std::memcpy(&value, ByteReader(bytes).Take(sizeof value).data(), sizeof value);
  return value;
}

std::string Decompress(const std::string& name, uint32_t method, std::string_view packed,
                       uint64_t size) {
  // Beyond all that zlib can do, and far beyond what zstd does for real debug information.
  constexpr uint64_t kMaxRatio = 2048;
  if (size > kMaxSectionBytes || size > kMaxRatio * packed.size())
    throw BadDebugInfo(name + " claims to hold " + std::to_string(size) + " bytes");
  std::string plain(size, '\0');
  bool is_whole = false;
  if (method == kZstdCompression) {
    is_whole = ZSTD_decompress(plain.data(), size, packed.data(), packed.size()) == size;
  } else if (method == ELFCOMPRESS_ZLIB) {
    uLongf count = size;
    is_whole = uncompress(reinterpret_cast<Bytef*>(plain.data()), &count,
                          reinterpret_cast<const Bytef*>(packed.data()), packed.size()) == Z_OK &&
               count == size;
  }
  if (!is_whole) throw BadDebugInfo(name + " cannot be decompressed");
  return plain;
}

}  // namespace

std::optional<ElfSections> ElfSections::Read(int descriptor) {
  struct stat status {};
  if (fstat(descriptor, &status) != 0) return std::nullopt;
  ElfSections file(descriptor, status.st_size);
  try {
    file.header_ = Load<Elf64_Ehdr>(file.RawBytes(0, sizeof(Elf64_Ehdr)));
    const unsigned char* identity = file.header_.e_ident;
    if (std::memcmp(identity, ELFMAG, SELFMAG) != 0 || identity[EI_CLASS] != ELFCLASS64 ||
        identity[EI_DATA] != ELFDATA2LSB) {
      return std::nullopt;
    }
    if (file.header_.e_shoff != 0) file.ReadHeaders();
  } catch (const BadDebugInfo&) {
    return std::nullopt;
  }
  return file;
}

void ElfSections::ReadHeaders() {
  constexpr uint64_t kMaxSections = 1 << 20;
  constexpr size_t kMaxNameBytes = 256;
  // Numbers too large for the file's header are in the first section's.
  const auto first = Load<Elf64_Shdr>(RawBytes(header_.e_shoff, sizeof(Elf64_Shdr)));
  const uint64_t count = header_.e_shnum != 0 ? header_.e_shnum : first.sh_size;
  const uint64_t names_index =
      header_.e_shstrndx != SHN_XINDEX ? header_.e_shstrndx : first.sh_link;
  if (count > kMaxSections || names_index >= count) throw BadDebugInfo("bad section headers");
  const std::string table = RawBytes(header_.e_shoff, count * sizeof(Elf64_Shdr));
  for (ByteReader reader(table); !reader.empty();)
    sections_.emplace_back().header = Load<Elf64_Shdr>(reader.Take(sizeof(Elf64_Shdr)));
  const std::string names = Contents(sections_[names_index]);
  for (Section& section : sections_) {
    if (section.header.sh_name >= names.size()) continue;
    const char* name = &names[section.header.sh_name];
    section.name.assign(name, strnlen(name, kMaxNameBytes));
    section.has_old_compression = section.name.starts_with(".zdebug_");
    if (section.has_old_compression) section.name.erase(1, 1);
  }
}

const Section* ElfSections::Find(std::string_view name) const {
  const auto found = std::ranges::find_if(sections_, [&](const Section& section) {
    return section.name == name && section.header.sh_type != SHT_NOBITS &&
           section.header.sh_size != 0;
  });
  return found != sections_.end() ? &*found : nullptr;
}

bool ElfSections::IsCompressedWithZstd(const Section& section) const {
  return (section.header.sh_flags & SHF_COMPRESSED) != 0 && section.header.sh_type != SHT_NOBITS &&
         Load<uint32_t>(RawBytes(section.header.sh_offset, sizeof(uint32_t))) == kZstdCompression;
}

std::string ElfSections::Contents(const Section& section) const {
  if (section.header.sh_type == SHT_NOBITS) return "";
  std::string bytes = RawBytes(section.header.sh_offset, section.header.sh_size);
  const std::string_view packed = bytes;
  if ((section.header.sh_flags & SHF_COMPRESSED) != 0) {
    const auto header = Load<Elf64_Chdr>(packed);
    return Decompress(section.name, header.ch_type, packed.substr(sizeof header), header.ch_size);
  }
  if (!section.has_old_compression || !packed.starts_with("ZLIB")) return bytes;
  ByteReader reader(packed, 4);
  const uint64_t size = __builtin_bswap64(reader.Number(8));
  return Decompress(section.name, ELFCOMPRESS_ZLIB, packed.substr(reader.position()), size);
}

std::string ElfSections::Contents(std::string_view name) const {
  std::string contents;
  for (const Section& section : sections_) {
    if (section.name != name) continue;
    contents = std::move(contents) + Contents(section);
    if (contents.size() > kMaxSectionBytes) throw BadDebugInfo(section.name + " is too large");
  }
  return contents;
}

std::string ElfSections::RawBytes(uint64_t offset, uint64_t size) const {
  if (offset > file_size_ || size > file_size_ - offset) throw BadDebugInfo("it is truncated");
  if (size > kMaxSectionBytes) throw BadDebugInfo("a section is too large");
  std::string bytes(size, '\0');
  if (ReadAt(descriptor_, offset, {reinterpret_cast<uint8_t*>(bytes.data()), size}) != size)
    throw BadDebugInfo("it cannot be read");
  return bytes;
}

}  // namespace flakerec::symbols
