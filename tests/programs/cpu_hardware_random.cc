// A program that asks `cpuid` first may use `rdrand` and `rdseed`, if it is told that they exist.

#include <cpuid.h>

#include "tests/support/program.h"

int main() {
  unsigned words[4] = {};
  uint64_t number = 0;
  CHECK(__get_cpuid(1, &words[0], &words[1], &words[2], &words[3]));
  if (words[2] & bit_RDRND) asm volatile("1: rdrand %0; jnc 1b" : "=r"(number));
  Note("rdrand %lx", number);
  __cpuid_count(7, 0, words[0], words[1], words[2], words[3]);
  if (words[1] & bit_RDSEED) asm volatile("1: rdseed %0; jnc 1b" : "=r"(number));
  Note("rdseed %lx", number);
  if (words[2] & bit_RDPID) asm volatile("rdpid %0" : "=r"(number));
  Note("rdpid %lx", number);
}
