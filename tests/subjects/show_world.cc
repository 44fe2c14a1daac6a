// Prints what a process inherits, which must be the same with the recorder as without.

#include "tests/support/program.h"

int main() {
  for (char** variable = environ; *variable != nullptr; ++variable) Note("%s", *variable);
  for (int descriptor = 0; descriptor < 1024; ++descriptor) {
    if (fcntl(descriptor, F_GETFD) != -1)
      Note("open %d: %o", descriptor, fcntl(descriptor, F_GETFL));
  }
  for (int signal = 1; signal <= SIGRTMAX; ++signal) {
    struct sigaction action = {};
    sigaction(signal, nullptr, &action);
    if (action.sa_handler == SIG_IGN) Note("ignored %d", signal);
    if (IsBlocked(signal)) Note("blocked %d", signal);
  }
  for (int resource = 0; resource < RLIM_NLIMITS; ++resource) {
    rlimit limit = {};
    MUST(getrlimit(resource, &limit));
    Note("limit %d: %lu of %lu", resource, limit.rlim_cur, limit.rlim_max);
  }
  cpu_set_t cpus;
  MUST(sched_getaffinity(0, sizeof cpus, &cpus));
  Note("%d of %ld cpus", CPU_COUNT(&cpus), sysconf(_SC_NPROCESSORS_ONLN));
  Note("umask %o, nice %d", umask(0), getpriority(PRIO_PROCESS, 0));
  // The scenario starts a session, so this says that the process stayed in its caller's group.
  Note("in the first group: %d", getpgrp() == getsid(0));
}
