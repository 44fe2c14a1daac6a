#include "recorder/probe/code_file.h"

#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>

#include "recorder/x86/code_patterns.h"

namespace flakerec {
namespace {

using Flow = arch::Instruction::Flow;

uint64_t SizeOf(int descriptor) {
  struct stat status {};
  return fstat(descriptor, &status) == 0 ? status.st_size : 0;
}

std::optional<uint64_t> FindExport(const arch::ElfFile& elf, std::string_view name) {
  const std::vector<Elf64_Shdr> sections = elf.Sections();
  for (const Elf64_Shdr& table : sections) {
    if (table.sh_type != SHT_DYNSYM || table.sh_link >= sections.size()) continue;
    for (uint64_t offset = 0; offset < table.sh_size; offset += sizeof(Elf64_Sym)) {
      const auto symbol = elf.At<Elf64_Sym>(table.sh_offset + offset);
      if (!symbol) break;
      if (symbol->st_shndx != SHN_UNDEF &&
          elf.StringAt(sections[table.sh_link].sh_offset + symbol->st_name) == name)
        return elf.OffsetOf(symbol->st_value);
    }
  }
  return std::nullopt;
}

}  // namespace

CodeFile::CodeFile(int descriptor) {
  const uint64_t size = SizeOf(descriptor);
  const void* view = mmap(nullptr, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
  if (view == MAP_FAILED) return;
  bytes_ = {static_cast<const uint8_t*>(view), size};
  elf_ = arch::ElfFile::Parse(bytes_);
  if (elf_) start_of_free_ = FindExport(*elf_, "free");
}

CodeFile::~CodeFile() {
  if (!bytes_.empty()) munmap(const_cast<uint8_t*>(bytes_.data()), bytes_.size());
}

bool CodeFile::is_usable(int descriptor) const {
  return elf_ && SizeOf(descriptor) >= bytes_.size();
}

std::span<const uint8_t> CodeFile::BytesAt(uint64_t offset) const {
  const auto rest = bytes_.subspan(std::min<uint64_t>(offset, bytes_.size()));
  return rest.first(std::min(rest.size(), arch::kMaxInstructionSize));
}

std::optional<arch::FileRange> CodeFile::FunctionAt(uint64_t offset) {
  if (!latest_function_ || !latest_function_->Contains(offset))
    latest_function_ = elf_.value().FunctionBefore(offset);
  return latest_function_ && latest_function_->Contains(offset) ? latest_function_ : std::nullopt;
}

std::vector<arch::Instruction> CodeFile::Walk(uint64_t start) {
  std::vector<arch::Instruction> found;
  for (std::vector<uint64_t> pending = {start}; !pending.empty();) {
    const uint64_t offset = pending.back();
    pending.pop_back();
    const auto instruction =
        sizes_.contains(offset) ? std::nullopt : arch::Decode(BytesAt(offset), Address(offset));
    if (!instruction) continue;
    sizes_[offset] = instruction->size;
    found.push_back(*instruction);
    if (instruction->target && instruction->flow != Flow::kCall)
      pending.push_back(instruction->target->value());
    // A call may never return, and anything may follow its function.
    const uint64_t end = instruction->end().value();
    const bool may_leave = instruction->flow == Flow::kCall || instruction->flow == Flow::kSyscall;
    const auto function = may_leave ? FunctionAt(offset) : std::nullopt;
    if (may_leave ? function && function->Contains(end)
                  : instruction->falls_through() && instruction->flow != Flow::kFaults) {
      pending.push_back(end);
    }
  }
  return found;
}

bool CodeFile::IsInsideInstruction(uint64_t offset) const {
  const auto next = sizes_.lower_bound(offset);
  return next != sizes_.begin() && std::prev(next)->first + std::prev(next)->second > offset;
}

std::optional<arch::FileRange> CodeFile::CallerAt(uint64_t offset) {
  const auto function = FunctionAt(offset);
  if (!function || offset > bytes_.size()) return std::nullopt;
  return arch::EndsWithCall(bytes_.first(offset).subspan(function->offset)) ? function
                                                                            : std::nullopt;
}

bool CodeFile::UsesFramePointer(uint64_t offset) {
  const auto function = FunctionAt(offset);
  return function && arch::SetsFramePointer(BytesAt(function->offset));
}

bool CodeFile::ReachesWritableData(const arch::Instruction& instruction) const {
  const arch::ElfFile& elf = elf_.value();
  const uint64_t offset = instruction.address.value();
  uint64_t target = arch::RelativeOperand(instruction, BytesAt(offset)).value();
  for (const Elf64_Phdr& segment : elf.segments()) {
    if (segment.p_type == PT_LOAD && offset - segment.p_offset < segment.p_filesz)
      target += segment.p_vaddr - segment.p_offset;
  }
  const auto is_in = [&](uint32_t type, uint32_t flags) {
    return std::ranges::any_of(elf.segments(), [&](const Elf64_Phdr& segment) {
      return segment.p_type == type && (segment.p_flags & flags) == flags &&
             target - segment.p_vaddr < segment.p_memsz;
    });
  };
  return is_in(PT_LOAD, PF_W) && !is_in(PT_GNU_RELRO, 0);
}

}  // namespace flakerec
