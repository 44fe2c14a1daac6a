// A stopped child makes no progress, and its parent hears of each change.

#include "tests/support/program.h"

int main() {
  auto& progress = MapShared<Atomic>();
  const pid_t child = Fork([&] {
    // In an orphaned group, such as the driver's, the terminal's stop signals do nothing.
    MUST(setpgid(0, 0));
    Handle(SIGTSTP, SIG_DFL);
    Handle(SIGTTIN, SIG_DFL);
    const Thread sleeper(PauseForever);
    raise(SIGSTOP);
    while (true) progress.Add();
  });
  CHECK_EQ(WaitFor(child, WUNTRACED), W_STOPCODE(SIGSTOP));
  const int stops[] = {SIGSTOP, SIGTSTP, SIGTTIN};
  for (const int stop : stops) {
    const int64_t stopped_at = progress.get();
    usleep(3000);
    CHECK_EQ(progress.get(), stopped_at);
    Note("stopped at %ld", stopped_at);
    MUST(kill(child, SIGCONT));
    CHECK(WIFCONTINUED(WaitFor(child, WCONTINUED)));
    while (progress.get() == stopped_at) usleep(500);
    MUST(kill(child, stop));
    CHECK_EQ(WaitFor(child, WUNTRACED), W_STOPCODE(stop));
  }
  MUST(kill(child, SIGKILL));
  ExpectDeath(child, SIGKILL);
}
