// Usage: leave_daemon STATUS
// Exits and leaves a daemon. Once the file `go` appears, that uses the features a recorder meddles
// with, creates the file `survived`, and exits.

#include "tests/support/program.h"

void Serve() {
  // The limit keeps a failed scenario from leaving the daemon for good.
  alarm(120);
  while (access("go", F_OK) != 0) usleep(5000);
  timespec now = {};
  for (int i = 0; i < 100000; ++i) MUST(clock_gettime(CLOCK_MONOTONIC, &now));
  CHECK(__builtin_ia32_rdtsc() != 0);
  Handle(SIGUSR1, CountSignal);
  RunThreads(1, [](int) { raise(SIGUSR1); });
  CHECK_EQ(signals_seen.get(), 1);
  CHECK_EQ(system(": > survived"), 0);
}

int main(int /*argc*/, char** argv) {
  const Pipe detached;
  ExpectExit(Fork([&] {
    MUST(setsid());
    Fork([&] {
      const int nowhere = MUST(open("/dev/null", O_RDWR));
      for (int standard = 0; standard < 3; ++standard) MUST(dup2(nowhere, standard));
      detached.Post();
      Serve();
    });
  }));
  detached.Await();
  Note("left a daemon, drew %lx", RandomNumber());
  return static_cast<int>(strtol(argv[1], nullptr, 10));
}
