// What xsave writes depends on which registers the CPU takes to be in use, and replay's differ.

#include <cpuid.h>

#include "tests/support/program.h"

int main() {
  unsigned words[4] = {};
  __get_cpuid(1, &words[0], &words[1], &words[2], &words[3]);
  Note("has xsave: %d", (words[2] & bit_OSXSAVE) != 0);
  if ((words[2] & bit_OSXSAVE) == 0) return 0;
  char* areas = MapAnonymous(2 * kPage);
  RunThreads(2, [&](int self) {
    sched_yield();
    asm volatile("xsave (%0)" : : "r"(areas + self * kPage), "a"(7), "d"(0) : "memory");
  });
  Compete(2, [](int) {});
  Note("saved %lx", Hash(areas, 2 * kPage));
}
