#pragma once

#include "tests/support/check.h"

// Runs `body` in a child, which then exits with 0.
template <typename Body>
pid_t Fork(Body body) {
  const pid_t child = MUST(fork());
  if (child != 0) return child;
  body();
  _exit(0);
}

inline int WaitFor(pid_t child, int options = 0) {
  int status = 0;
  CHECK_EQ(TEMP_FAILURE_RETRY(waitpid(child, &status, options)), child);
  return status;
}

inline void ExpectExit(pid_t child, int code = 0) { CHECK_EQ(WaitFor(child), W_EXITCODE(code, 0)); }

inline void ExpectDeath(pid_t child, int signal) { CHECK_EQ(WaitFor(child) & ~WCOREFLAG, signal); }

// Starts this program again with one argument.
[[noreturn]] inline void ExecSelf(const char* argument) {
  MUST(execl("/proc/self/exe", "self", argument, nullptr));
  abort();
}

[[noreturn]] inline void PauseForever() {
  while (true) pause();
}

[[noreturn]] inline void SpinForever() {
  for (uint64_t turns = 0;; ++turns) asm volatile("" : "+r"(turns));
}

// Returns once the thread is in that state, as /proc spells it.
inline void AwaitState(pid_t thread, char state) {
  char path[64];
  snprintf(path, sizeof path, "/proc/%d/stat", thread);
  while (true) {
    char line[512] = {};
    const int file = MUST(open(path, O_RDONLY));
    MUST(read(file, line, sizeof line - 1));
    close(file);
    if (strrchr(line, ')')[2] == state) return;
    usleep(1000);
  }
}

// Returns once the thread blocks in a syscall. Programs wait for this, never for a length of time.
inline void AwaitBlocked(pid_t thread) { AwaitState(thread, 'S'); }
