#include "recorder/record/patch/vdso.h"

#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string_view>

#include "preload/layout.h"
#include "recorder/x86/elf_file.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/patch_stubs.h"

namespace flakerec {
namespace {

struct Function {
  std::string_view name;
  int syscall;  // Or an error, which makes the C library fall back on the syscall itself.
};

constexpr std::array<Function, 6> kFunctions = {{{"clock_gettime", SYS_clock_gettime},
                                                 {"gettimeofday", SYS_gettimeofday},
                                                 {"time", SYS_time},
                                                 {"clock_getres", SYS_clock_getres},
                                                 {"getcpu", SYS_getcpu},
                                                 {"getrandom", -ENOSYS}}};
constexpr size_t kStubSize = 16;

}  // namespace

std::vector<effect::PatchCode> DivertVdso(const Memory& memory, AddressRange vdso) {
  const Bytes original = memory.Read(vdso);
  const auto elf = arch::ElfFile::Parse(original);
  if (!elf) throw std::runtime_error("the kernel's vDSO is not an ELF file");

  // The real entry points may be too short for a jump. The image ends in padding, or at worst in
  // section headers, which no loader reads.
  Bytes image = original;
  std::vector<effect::PatchCode> returns;
  preload::VdsoClocks clocks{};
  const size_t stubs = image.size() - kFunctions.size() * kStubSize;
  const std::vector<Elf64_Shdr> sections = elf->Sections();
  for (const Elf64_Shdr& table : sections) {
    if (table.sh_type != SHT_DYNSYM) continue;
    for (size_t at = table.sh_offset; at < table.sh_offset + table.sh_size;
         at += sizeof(Elf64_Sym)) {
      Elf64_Sym symbol = elf->At<Elf64_Sym>(at).value();
      std::string_view name = elf->StringAt(sections.at(table.sh_link).sh_offset + symbol.st_name);
      if (name.starts_with("__vdso_")) name.remove_prefix(std::strlen("__vdso_"));
      for (size_t index = 0; index < kFunctions.size(); ++index) {
        if (kFunctions[index].name != name) continue;
        const size_t stub = stubs + index * kStubSize;
        const Bytes code = arch::SyscallFunction(kFunctions[index].syscall);
        std::copy(code.begin(), code.end(), &image[stub]);
        const uint64_t real = elf->OffsetOf(symbol.st_value).value();
        returns.push_back({vdso.start + stub,
                           Bytes(code.begin(), code.begin() + arch::kJumpSize),
                           arch::JumpCode(vdso.start + stub, vdso.start + real),
                           {}});
        if (name == "clock_gettime") clocks.clock_gettime = (vdso.start + real).value();
        if (name == "gettimeofday") clocks.gettimeofday = (vdso.start + real).value();
        symbol.st_value += stub - real;
        symbol.st_size = code.size();
        std::memcpy(&image[at], &symbol, sizeof symbol);
      }
    }
  }
  memory.Write(vdso.start, image);
  memory.Store(Address(preload::kVdsoClocksAddress), clocks);
  return returns;
}

}  // namespace flakerec
