// A poll that has to wait must not clear last time's revents unseen, while another thread is
// preempted.
// events: interruption

#include "tests/support/program.h"

int main() {
  constexpr int kRounds = 5;
  const Pipe pipe;
  Atomic received;
  const Thread poller([&] {
    pollfd request = {pipe.reader(), POLLIN, 0};
    for (; received.get() < kRounds; received.Add()) {
      CHECK_EQ(poll(&request, 1, -1), 1);
      pipe.Await();
    }
  });
  const Thread feeder([&] {
    for (int round = 0; round < kRounds; ++round) {
      while (received.get() < round) usleep(1000);
      AwaitBlocked(poller.AwaitId());
      pipe.Post();
    }
  });
  Note("%ld turns", received.SpinUntil(kRounds));
}
