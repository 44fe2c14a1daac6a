// However early it looks, a program has the affinity that its parent set.

#include "tests/support/program.h"

int CountInStatus() {
  char status[8192] = {};
  MUST(read(MUST(open("/proc/thread-self/status", O_RDONLY)), status, sizeof status - 1));
  int count = 0;
  for (const char* digit = strstr(status, "Cpus_allowed:\t") + 14; *digit != '\n'; ++digit) {
    const char text[] = {*digit, 0};
    count += __builtin_popcountl(strtoul(text, nullptr, 16));
  }
  return count;
}

int CountBySyscall(pid_t process) {
  cpu_set_t allowed;
  MUST(sched_getaffinity(process, sizeof allowed, &allowed));
  return CPU_COUNT(&allowed);
}

int main(int argc, char** argv) {
  // Each way of looking comes first in one image. The first image tells the others the count.
  const int way = argc > 1 ? argv[1][0] - '0' : 0;
  int count = 0;
  if (way == 0) count = CountBySyscall(0);
  if (way == 1) count = CountInStatus();
  if (way == 2) Thread([&] { count = CountInStatus(); }).Join();
  if (way == 3) count = WEXITSTATUS(WaitFor(Fork([] { _exit(CountBySyscall(0) % 256); })));
  Note("way %d sees %d", way, count);
  if (way > 0) CHECK_EQ(count % 256, strtol(argv[1] + 1, nullptr, 10) % 256);
  if (way == 3) return 0;
  char argument[16];
  snprintf(argument, sizeof argument, "%d%d", way + 1, count);
  ExecSelf(argument);
}
