#pragma once

#include <cstdint>
#include <set>
#include <span>
#include <vector>

#include "recorder/x86/elf_file.h"
#include "traces_schema/event.h"

namespace flakerec::arch {

// The places in one ELF file that the recorder must patch wherever the file is mapped.
struct CodeSites {
  // cpuid, xgetbv, rdrand, rdseed and rdpid, which the kernel cannot trap for us; and rdtsc and
  // rdtscp, which some hypervisors let run whatever the kernel asks.
  std::vector<FileRange> untrappable;

  // The `xsave` and `xrstor` around glibc's lazy binding. What they spill to the stack depends on
  // the CPU and on the kernel's context switches, so it would differ in replay.
  struct Spill {
    uint64_t save = 0;
    uint64_t restore = 0;
  };
  std::vector<Spill> spills;

  // In the loader alone: each `syscall`, with the constant that was last loaded into %eax.
  struct FixedCall {
    uint64_t offset = 0;
    uint64_t number = 0;
  };
  std::vector<FixedCall> fixed_calls;
  // In the loader alone: each `mov $N, %eax` that a `cpuid` follows.
  std::vector<uint64_t> fixed_cpu_queries;
};

// Most of the code is only searched, which is faster through its `descriptor`, if there is one,
// than through a mapping.
CodeSites ScanCode(std::span<const uint8_t> file, bool is_loader, int descriptor = -1);

// The trapped instructions that such memory seems to hold. Nothing says where its functions start
// or what is data, so only those count that have plausible code all around them.
std::set<TrappedInstruction> ScanGeneratedCode(std::span<const uint8_t> memory);

}  // namespace flakerec::arch
