#include "recorder/history/known_code.h"

#include <algorithm>
#include <cstring>
#include <string_view>
#include <utility>

#include "recorder/symbols/byte_reader.h"
#include "recorder/symbols/elf_sections.h"

namespace flakerec::history {
namespace {

bool StartsWithAny(std::string_view name, std::initializer_list<std::string_view> prefixes) {
  return std::ranges::any_of(prefixes, [&](auto prefix) { return name.starts_with(prefix); });
}

Role RoleOf(std::string_view name) {
  using enum Role;
  static const std::unordered_map<std::string_view, Role> kRoles = {
      {"malloc", kAllocate},
      {"valloc", kAllocate},
      {"aligned_alloc", kAllocateAligned},
      {"memalign", kAllocateAligned},
      {"calloc", kAllocateArray},
      {"posix_memalign", kAllocateUnseen},
      {"realloc", kReallocate},
      {"free", kFree},
      {"pthread_cond_wait", kWait},
      {"pthread_cond_timedwait", kWait},
      {"pthread_cond_clockwait", kWait},
      {"pthread_cond_signal", kNotify},
      {"pthread_cond_broadcast", kNotify},
      {"sem_post", kPost},
      {"sem_wait", kTake},
      {"sem_trywait", kTake},
      {"sem_timedwait", kTake},
      {"sem_clockwait", kTake},
      {"pthread_barrier_wait", kBarrier},
      {"pthread_join", kJoin},
      {"pthread_tryjoin_np", kJoin},
      {"pthread_timedjoin_np", kJoin},
      {"pthread_clockjoin_np", kJoin},
      {"pthread_mutex_destroy", kDestroy},
      {"pthread_cond_destroy", kDestroy},
      {"pthread_create", kSetUp},
      {"pthread_detach", kSetUp},
      {"__cxa_throw", kThrow}};
  name = name.substr(0, name.find('@'));
  if (const auto found = kRoles.find(name); found != kRoles.end()) return found->second;
  if (StartsWithAny(name, {"pthread_mutex_", "pthread_rwlock_", "pthread_spin_"}))
    return name.ends_with("_unlock") ? kUnlock : name.ends_with("lock") ? kLock : kNone;
  // Operators new and delete, but not those for placement.
  if (StartsWithAny(name, {"_Znwm", "_Znam"}) && name.substr(5) != "Pv") return kAllocate;
  if (StartsWithAny(name, {"_ZdlPv", "_ZdaPv"}) && name.substr(6) != "S_") return kFree;
  return kNone;
}

bool IsSanitizers(std::string_view name) {
  return StartsWithAny(
      name, {"__asan_", "__tsan_", "__msan_", "__lsan_", "__ubsan_", "__sanitizer_",
             "__interceptor_", "___interceptor_", "_ZN6__asan", "_ZN6__tsan", "_ZN6__msan",
             "_ZN6__lsan", "_ZN7__ubsan", "_ZN11__sanitizer"});
}

}  // namespace

KnownCode::File KnownCode::Read(const ReplayFile& file) {
  File known;
  const bool is_hidden =
      StartsWithAny(file.path().substr(file.path().rfind('/') + 1),
                    {"ld-", "libasan.", "libtsan.", "liblsan.", "libubsan.", "libclang_rt."});
  if (is_hidden) known.hidden[0] = UINT64_MAX;
  const auto elf = symbols::ElfSections::Read(file.descriptor());
  if (!elf) return known;
  for (const symbols::Section& section : elf->all()) {
    if ((section.header.sh_type != SHT_SYMTAB && section.header.sh_type != SHT_DYNSYM) ||
        section.header.sh_link >= elf->all().size()) {
      continue;
    }
    try {
      const std::string table = elf->Contents(section);
      const std::string names = elf->Contents(elf->all()[section.header.sh_link]);
      for (size_t offset = 0; offset + sizeof(Elf64_Sym) <= table.size();
           offset += sizeof(Elf64_Sym)) {
        Elf64_Sym symbol;
        std::memcpy(&symbol, &table[offset], sizeof symbol);
        if (ELF64_ST_TYPE(symbol.st_info) != STT_FUNC || symbol.st_shndx == SHN_UNDEF ||
            symbol.st_name >= names.size()) {
          continue;
        }
        const std::string_view name = &names[symbol.st_name];
        if (name.find('.') != std::string_view::npos && !IsSanitizers(name)) continue;
        if (const Role role = RoleOf(name); role != Role::kNone)
          known.roles[symbol.st_value] = role;
        if (!is_hidden && IsSanitizers(name))
          known.hidden[symbol.st_value] = symbol.st_value + symbol.st_size;
      }
    } catch (const symbols::BadDebugInfo&) {
      // Its functions are then followed like any other code.
    }
  }
  return known;
}

std::pair<const KnownCode::File*, uint64_t> KnownCode::Find(Address address) {
  if (std::exchange(is_stale_, false)) images_ = debug::LoadedImages(process_);
  for (const debug::LoadedImage& image : images_) {
    if (!image.range.Contains(address)) continue;
    const auto [file, is_new] = files_.try_emplace(image.file);
    if (is_new) file->second = Read(*image.file);
    return {&file->second, address.value() - image.bias};
  }
  return {nullptr, 0};
}

Role KnownCode::RoleAt(Address address) {
  const auto [file, offset] = Find(address);
  return file != nullptr && file->roles.contains(offset) ? file->roles.at(offset) : Role::kNone;
}

bool KnownCode::IsHidden(Address address) {
  const auto [file, offset] = Find(address);
  if (file == nullptr) return false;
  const auto later = file->hidden.upper_bound(offset);
  return later != file->hidden.begin() && offset < std::prev(later)->second;
}

}  // namespace flakerec::history
