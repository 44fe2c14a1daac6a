#include "recorder/record/chaos/start_conditions.h"

#include <sched.h>
#include <sys/personality.h>

#include <cstdlib>

#include "recorder/os/cores.h"
#include "recorder/os/hex.h"
#include "recorder/schedule/random.h"

namespace flakerec {
namespace {

using enum VariationKind;

constexpr uint32_t kAskPersonality = 0xffffffff;

// glibc fills new memory with its complement, and freed memory with the byte itself.
uint64_t PerturbByte(uint64_t seed) {
  Random random(seed);
  // The extremes make negative numbers, set flags and huge sizes.
  return random.Chance(0.5) ? random.OneOf({0x01, 0x01, 0xfe, 0x80}) : 1 + random.Below(254);
}

uint64_t ShuffleSeed(uint64_t seed) { return 1 + seed % 99'999; }  // GoogleTest's range.

void ConfineTo(int count) {
  cpu_set_t cores = AllowedCores();
  for (int cpu = CPU_SETSIZE - 1; CPU_COUNT(&cores) > count; --cpu) CPU_CLR(cpu, &cores);
  sched_setaffinity(0, sizeof cores, &cores);
}

}  // namespace

bool CanFixLayout() {
  const int own = personality(kAskPersonality);
  return personality(own | ADDR_NO_RANDOMIZE) != -1 && personality(own) != -1;
}

int CoresToShow(uint64_t seed) {
  const cpu_set_t cores = AllowedCores();
  for (Random random(seed);;) {
    const int count = random.OneOf({1, 1, 2, 3, 3, 4, 5, 6, 7, 8, 12, 16});
    if (count != CPU_COUNT(&cores)) return count;
  }
}

void SetStartConditions(const Variations& variations) {
  if (variations.SeedOf(kLayout)) personality(personality(kAskPersonality) | ADDR_NO_RANDOMIZE);
  if (const auto seed = variations.SeedOf(kCores)) ConfineTo(CoresToShow(*seed));
  if (const auto seed = variations.SeedOf(kMemory)) {
    const char* own = getenv("GLIBC_TUNABLES");
    // Blocks from the thread's cache would not be filled.
    const std::string tunables =
        (own != nullptr ? std::string(own) + ":" : "") +
        "glibc.malloc.tcache_count=0:glibc.malloc.perturb=" + std::to_string(PerturbByte(*seed));
    setenv("GLIBC_TUNABLES", tunables.c_str(), 1);
  }
  if (const auto seed = variations.SeedOf(kOrder)) {
    setenv("GTEST_SHUFFLE", "1", 1);
    setenv("GTEST_RANDOM_SEED", std::to_string(ShuffleSeed(*seed)).c_str(), 1);
  }
}

void NoteStartConditions(Variations& variations) {
  if (const auto seed = variations.SeedOf(kMemory)) {
    variations.Note(kMemory, "malloc filled new memory with bytes of " +
                                 Hex(PerturbByte(*seed) ^ 0xff) + ", and freed memory with " +
                                 Hex(PerturbByte(*seed)));
  }
  if (const auto seed = variations.SeedOf(kOrder))
    variations.Note(
        kOrder, "GoogleTest's cases were shuffled with seed " + std::to_string(ShuffleSeed(*seed)));
}

}  // namespace flakerec
