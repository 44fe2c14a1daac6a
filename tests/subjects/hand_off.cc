// Usage: hand_off WAY ROUNDS. Passes a token round three threads, in a Relay::Way.

#include "tests/support/program.h"
#include "tests/support/relay.h"

thread_local int count;

int main(int argc, char** argv) {
  CHECK_EQ(argc, 3);
  Relay relay(static_cast<int>(strtol(argv[1], nullptr, 10)));
  RunThreads(Relay::kThreads, [&](int self) {
    relay.Run(self, static_cast<int>(strtol(argv[2], nullptr, 10)),
              [](int round) { CHECK_EQ(count++, round); });
    Note("%d is done", gettid());
  });
}
