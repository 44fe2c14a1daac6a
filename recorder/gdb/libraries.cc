#include "recorder/gdb/libraries.h"

#include <elf.h>
#include <link.h>

#include <algorithm>
#include <climits>
#include <cstring>

#include "recorder/x86/abi.h"

namespace flakerec::gdb {
namespace {

constexpr size_t kMaxEntries = 4096;  // A capture's lists may be endless.

Address At(const void* pointer) { return Address(reinterpret_cast<uint64_t>(pointer)); }

uint64_t AuxiliaryValue(const Bytes& vector, uint64_t type) {
  for (size_t offset = 0; offset + sizeof(Elf64_auxv_t) <= vector.size();
       offset += sizeof(Elf64_auxv_t)) {
    Elf64_auxv_t entry{};
    std::memcpy(&entry, &vector[offset], sizeof entry);
    if (entry.a_type == type) return entry.a_un.a_val;
  }
  return 0;
}

// Where the program's segment of that type is, or 0.
uint64_t FindSegment(ReplayProcess& process, uint32_t type) {
  const uint64_t headers = AuxiliaryValue(process.auxiliary_vector, AT_PHDR);
  const uint64_t count =
      std::min<uint64_t>(AuxiliaryValue(process.auxiliary_vector, AT_PHNUM), kMaxEntries);
  uint64_t bias = 0;
  for (uint64_t index = 0; index < count; ++index) {
    const auto header = process.memory().Load<Elf64_Phdr>(headers + index * sizeof(Elf64_Phdr));
    if (header.p_type == PT_PHDR) bias = headers - header.p_vaddr;
    if (header.p_type == type) return bias + header.p_vaddr;
  }
  return 0;
}

std::shared_ptr<ReplayFile> FileAt(ReplayProcess& process, Address address) {
  const KernelMapping* mapping = process.MappingAt(address);
  return mapping != nullptr ? process.FileOf(*mapping) : nullptr;
}

}  // namespace

Address FindLoadersSlot(ReplayProcess& process) {
  const uint64_t dynamic = FindSegment(process, PT_DYNAMIC);
  for (size_t index = 0; dynamic != 0 && index < kMaxEntries; ++index) {
    const Address place(dynamic + index * sizeof(Elf64_Dyn));
    const auto entry = process.memory().Load<Elf64_Dyn>(place);
    if (entry.d_tag == DT_DEBUG) return place + offsetof(Elf64_Dyn, d_un);
    if (entry.d_tag == DT_NULL) break;
  }
  return {};
}

std::vector<Library> LoadedLibraries(ReplayProcess& process) {
  std::vector<Library> libraries;
  const auto state = process.memory().Load<uint64_t>(FindLoadersSlot(process));
  const std::optional<Loader> loader = FindLoader(process);
  Address next = At(process.memory().Load<r_debug>(state).r_map);
  for (size_t count = 0; !next.is_null() && count < kMaxEntries; ++count) {
    const auto entry = process.memory().Load<link_map>(next);
    if (const auto file = FileAt(process, At(entry.l_ld))) {
      // If the loader's name changed, GDB would unload it, and from 17 on miss later libraries.
      const bool is_loader = loader && loader->file == file;
      libraries.push_back(
          {is_loader ? loader->requested_path : file->path(), next, entry.l_addr, At(entry.l_ld)});
    }
    next = At(entry.l_next);
  }
  return libraries;
}

std::optional<Loader> FindLoader(ReplayProcess& process) {
  const auto file = FileAt(process, Address(AuxiliaryValue(process.auxiliary_vector, AT_BASE)));
  if (!file) return std::nullopt;
  const Bytes path = process.memory().Read({Address(FindSegment(process, PT_INTERP)), PATH_MAX});
  return Loader{{path.begin(), std::ranges::find(path, 0)}, file};
}

// The thread's control block points to an array with a block for each module, behind its length.
std::optional<Address> ThreadLocalAddress(const Memory& memory, Address thread_pointer,
                                          uint64_t module, uint64_t offset) {
  constexpr uint64_t kEntrySize = 16;
  const auto blocks = memory.Load<uint64_t>(thread_pointer + arch::kThreadBlocksOffset);
  if (module == 0 || module > memory.Load<uint64_t>(blocks - kEntrySize)) return std::nullopt;
  const auto block = memory.Load<uint64_t>(blocks + module * kEntrySize);
  if (block == 0 || block == ~uint64_t{0}) return std::nullopt;
  return Address(block + offset);
}

}  // namespace flakerec::gdb
