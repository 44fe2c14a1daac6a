// The kernel fills a blocked thread's buffer while another thread watches those very bytes.

#include "tests/support/program.h"

int main() {
  const Pipe pipe;
  char buffer[8] = {};
  for (char round = 1; round <= 4; ++round) {
    const Thread reader([&] { CHECK_EQ(read(pipe.reader(), buffer, sizeof buffer), 1); });
    AwaitBlocked(reader.AwaitId());
    // A copy-back of more than the call wrote would undo this.
    Poke(&buffer[5], round);
    CHECK_EQ(write(pipe.writer(), &round, 1), 1);
    int64_t turns = 0;
    while (Peek(buffer) != round) ++turns;
    Note("arrived after %ld turns", turns);
    CHECK_EQ(Peek(&buffer[5]), round);
  }
}
