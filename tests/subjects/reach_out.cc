// Usage: reach_out PROCESS PORT FILE
// Signals a process, sends a datagram to a port on loopback, changes a file in two ways, and
// exits 3.

#include <netinet/in.h>

#include "tests/support/program.h"

int main(int /*argc*/, char** argv) {
  const sockaddr_in address = {AF_INET, htons(atoi(argv[2])), {htonl(INADDR_LOOPBACK)}, {}};
  const int sender = MUST(socket(AF_INET, SOCK_DGRAM, 0));
  const int file = CreateFile(argv[3], "", kPage);
  auto* mapped = static_cast<char*>(MUST(mmap(nullptr, kPage, PROT_WRITE, MAP_SHARED, file, 0)));
  // Often enough for the buffer to take over.
  for (int round = 0; round < 5; ++round) {
    MUST(kill(atoi(argv[1]), SIGRTMIN));
    MUST(sendto(sender, "x", 1, 0, reinterpret_cast<const sockaddr*>(&address), sizeof address));
    WriteText(file, "written");
    mapped[100 + round] = 's';
  }
  MUST(msync(mapped, kPage, MS_SYNC));
  Note("done");
  return 3;
}
