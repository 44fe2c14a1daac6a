#include "recorder/debug/loaded_images.h"

#include <sys/mman.h>

#include <algorithm>
#include <optional>

#include "recorder/x86/elf_file.h"

namespace flakerec::debug {
namespace {

// A program may have moved its code to anonymous memory, for huge pages.
bool RunsAt(ReplayProcess& process, const ReplayFile& file, const Elf64_Phdr& code, uint64_t bias) {
  const Address start(bias + code.p_vaddr);
  const KernelMapping* mapping = process.MappingAt(start);
  if (mapping == nullptr || (mapping->protection & PROT_EXEC) == 0) return false;
  return process.FileOf(*mapping) == nullptr ||
         (mapping->inode == file.inode() &&
          mapping->file_offset + (start - mapping->range.start) == code.p_offset);
}

std::optional<LoadedImage> ImageStartingAt(ReplayProcess& process, const KernelMapping& mapping) {
  const auto file = mapping.file_offset == 0 && !mapping.shared ? process.FileOf(mapping) : nullptr;
  if (!file) return std::nullopt;
  Bytes headers(16 * kPageSize);
  headers.resize(ReadAt(file->descriptor(), 0, headers));
  const std::optional<arch::ElfFile> elf = arch::ElfFile::Parse(headers);
  if (!elf) return std::nullopt;
  const auto first = std::ranges::find(elf->segments(), uint32_t{PT_LOAD}, &Elf64_Phdr::p_type);
  if (first == elf->segments().end()) return std::nullopt;
  const uint64_t bias = mapping.range.start.value() - first->p_vaddr / kPageSize * kPageSize;
  if (bias != 0 && elf->At<Elf64_Ehdr>(0)->e_type != ET_DYN) return std::nullopt;

  LoadedImage image{file, {mapping.range.start, 0}, bias, {}};
  bool runs = false;
  bool has_code = false;
  for (const Elf64_Phdr& segment : elf->segments()) {
    const Address start(bias + segment.p_vaddr);
    if (segment.p_type == PT_DYNAMIC) image.dynamic_section = start;
    if (segment.p_type != PT_LOAD) continue;
    image.range.size = std::max(image.range.size, start + segment.p_memsz - image.range.start);
    if ((segment.p_flags & PF_X) == 0) continue;
    has_code = true;
    image.code_shift = start.value() - segment.p_offset;
    runs = runs || RunsAt(process, *file, segment, bias);
  }
  // A library of data alone has a mapping for each segment, and a file that is read has just one.
  const bool is_loaded = has_code ? runs : mapping.range.size < image.range.size;
  return is_loaded ? std::optional(image) : std::nullopt;
}

}  // namespace

std::vector<LoadedImage> LoadedImages(ReplayProcess& process) {
  std::vector<LoadedImage> images;
  for (const KernelMapping& mapping : process.mappings()) {
    // With LLD, several segments of a small file start in its first page.
    if (!images.empty() && mapping.range.start < images.back().range.end()) continue;
    if (const auto image = ImageStartingAt(process, mapping)) images.push_back(*image);
  }
  return images;
}

}  // namespace flakerec::debug
