// `cpuid` answers differ from core to core, and must not between recording and replay.
// events: instruction

#include <cpuid.h>

#include "tests/support/program.h"

int main() {
  cpu_set_t allowed;
  MUST(sched_getaffinity(0, sizeof allowed, &allowed));
  for (int cpu = 0, visited = 0; cpu < CPU_SETSIZE && visited < 4; ++cpu) {
    if (!CPU_ISSET(cpu, &allowed)) continue;
    ++visited;
    cpu_set_t one = {};
    CPU_SET(cpu, &one);
    MUST(sched_setaffinity(0, sizeof one, &one));
    const unsigned leaves[] = {0, 1, 7, 0xb, 0xd, 0x80000002};
    for (const unsigned leaf : leaves) {
      unsigned words[4];
      __cpuid_count(leaf, 0, words[0], words[1], words[2], words[3]);
      if (leaf == 1) CHECK(words[3] & bit_SSE2);
      Note("cpu %d, leaf %x: %x %x %x %x", cpu, leaf, words[0], words[1], words[2], words[3]);
    }
  }
}
