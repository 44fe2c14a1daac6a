// Queued signals arrive once each and in order, whether they waited behind a mask or not.

#include "tests/support/program.h"

constexpr int kEach = 12;
int next_value[2];

void Receive(int signal, siginfo_t* info, void* context) {
  CHECK_EQ(info->si_code, SI_QUEUE);
  CHECK_EQ(info->si_value.sival_int, next_value[signal - SIGRTMIN]++);
  Note("%d from %d at %llx", signal, info->si_pid, RegistersOf(context)[REG_RIP]);
  signals_seen.Add();
}

void Send(pid_t target, int first) {
  for (int value = first; value < first + kEach; ++value) {
    MUST(sigqueue(target, SIGRTMIN + 1, {.sival_int = value}));
    MUST(sigqueue(target, SIGRTMIN, {.sival_int = value}));
  }
}

int main() {
  Handle(SIGRTMIN, Receive);
  Handle(SIGRTMIN + 1, Receive);
  Mask(SIG_BLOCK, SIGRTMIN, SIGRTMIN + 1);
  Send(getpid(), 0);
  CHECK_EQ(signals_seen.get(), 0);
  Mask(SIG_UNBLOCK, SIGRTMIN, SIGRTMIN + 1);
  CHECK_EQ(signals_seen.get(), 2L * kEach);

  const pid_t sender = Fork([] { Send(getppid(), kEach); });
  Note("%ld turns", signals_seen.SpinUntil(4L * kEach));
  ExpectExit(sender);
}
