// Usage: read_whole_messages NUMBER...
// Passes forty messages through a socket, and fails if all of those have come up short.

#include "tests/support/program.h"

int main(int argc, char** argv) {
  constexpr int kMessages = 40;
  int ends[2];
  MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
  char bytes[16] = {};
  for (int number = 0; number < kMessages; ++number) {
    MUST(write(ends[0], bytes, sizeof bytes));
    MUST(read(ends[1], bytes, sizeof bytes));
    // A call with this flag is never cut short.
    const bool is_short = recv(ends[1], bytes, sizeof bytes, MSG_DONTWAIT | MSG_WAITALL) > 0;
    for (int index = 1; index < argc && is_short; ++index) {
      if (argv[index] != nullptr && strtol(argv[index], nullptr, 10) == number)
        argv[index] = nullptr;
    }
  }
  for (int index = 1; index < argc; ++index) {
    if (argv[index] != nullptr) return 0;
  }
  return 1;
}
