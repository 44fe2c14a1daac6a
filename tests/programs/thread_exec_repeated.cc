// A thread that execs takes its leader's id, so the leader's death can never be seen there.

#include "tests/support/program.h"

int main(int argc, char** /*argv*/) {
  if (argc > 1) return 0;
  // Waiting for that death in vain takes two seconds, in some rounds.
  constexpr int kRounds = 25;
  int stalls = 0;
  for (int round = 0; round < kRounds; ++round) {
    timespec start = {};
    timespec end = {};
    clock_gettime(CLOCK_MONOTONIC, &start);
    ExpectExit(Fork([] { Thread([] { ExecSelf("done"); }).Join(); }));
    clock_gettime(CLOCK_MONOTONIC, &end);
    stalls += (end.tv_sec - start.tv_sec) * 1000 + (end.tv_nsec - start.tv_nsec) / 1000000 >= 2000;
  }
  Note("%d rounds", kRounds);
  return stalls;
}
