#include "recorder/x86/branch_events.h"

#include <linux/perf_event.h>

#include "recorder/x86/cpu.h"

namespace flakerec::arch {

std::vector<CounterEvent> BranchEvents() {
  constexpr uint32_t kIntel = 0x756e6547;  // "Genu"
  // Retired conditional branches: event 0xd1 on AMD; on Intel 0xc4, with mask 0x01 until Skylake
  // and 0x11 from Ice Lake.
  if (Cpuid(0, 0).ebx != kIntel) return {{PERF_TYPE_RAW, 0xd1, 10'000}};
  return {{PERF_TYPE_RAW, 0x11c4, 1000}, {PERF_TYPE_RAW, 0x01c4, 1000}};
}

// Each turn has one of every kind of branch, and the instructions that some CPUs miscount. r8 holds
// the turns that are left.
[[gnu::noinline]] void RunKnownLoop(uint64_t turns) {
  uint64_t word = 0;
  asm volatile(R"(
      mov %[turns], %%r8
    1:
      lock incq (%[word])
      mov %[word], %%rdi
      mov $3, %%ecx
      rep stosb
      jrcxz 2f
    2:
      inc %%ecx
      jz 3f
      loop 3f
    3:
      lea -128(%%rsp), %%rsp
      call 4f
      lea 128(%%rsp), %%rsp
      jmp 5f
    4:
      ret
    5:
      dec %%r8
      jnz 1b)"
               :
               : [turns] "r"(turns), [word] "r"(&word)
               : "rcx", "rdi", "r8", "cc", "memory");
}

}  // namespace flakerec::arch
