// Calls that swap the mask while they wait put the old one back after the handler.

#include <sys/epoll.h>

#include "tests/support/program.h"

template <typename Call>
void WaitUnmasked(Call call) {
  const sigset_t only_other = SetOf(SIGUSR2);
  signals_seen.set(0);
  raise(SIGUSR1);
  CHECK_FAILS(call(&only_other), EINTR);
  const pid_t sender = SignalWhenBlocked(SIGUSR1);
  CHECK_FAILS(call(&only_other), EINTR);
  ExpectExit(sender);
  CHECK_EQ(signals_seen.get(), 2);
  CHECK(IsBlocked(SIGUSR1) && !IsBlocked(SIGUSR2));
}

int main() {
  Handle(SIGUSR1, [](int, siginfo_t* info, void*) {
    CHECK(IsBlocked(SIGUSR2));
    Note("from %d", info->si_pid);
    signals_seen.Add();
  });
  Mask(SIG_BLOCK, SIGUSR1);
  WaitUnmasked(sigsuspend);
  WaitUnmasked([](const sigset_t* mask) { return ppoll(nullptr, 0, nullptr, mask); });
  WaitUnmasked(
      [](const sigset_t* mask) { return pselect(0, nullptr, nullptr, nullptr, nullptr, mask); });
  WaitUnmasked([](const sigset_t* mask) {
    epoll_event event = {};
    return epoll_pwait(epoll_create1(0), &event, 1, -1, mask);
  });
}
