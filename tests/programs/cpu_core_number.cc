// The limit of one of Linux's segments is the number of the core.

#include "tests/support/program.h"

int main() {
  cpu_set_t allowed;
  MUST(sched_getaffinity(0, sizeof allowed, &allowed));
  for (int core = 0; core < 4; ++core) {
    if (!CPU_ISSET(core, &allowed)) continue;
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(core, &one);
    MUST(sched_setaffinity(0, sizeof one, &one));
    uint32_t limit = 0;
    asm volatile("lsl %1, %0" : "+r"(limit) : "r"(0x7b) : "cc");
    Note("on core %d the limit is %u", core, limit);
  }
  Note("done");
}
