// Timeouts expire although ignored signals keep coming, each of which wakes a traced thread.

#include <sys/epoll.h>

#include "tests/support/program.h"

int main() {
  int sockets[2];
  MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets));
  const timeval timeout = {0, 50000};
  MUST(setsockopt(sockets[0], SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout));
  for (int round = 0; round < 3; ++round) {
    WriteText(sockets[1], "warm");
    ExpectText(sockets[0], "warm");
  }
  const pid_t noise = Fork([parent = getpid()] {
    while (kill(parent, SIGWINCH) == 0) usleep(3000);
  });
  char byte = 0;
  CHECK_FAILS(read(sockets[0], &byte, 1), EAGAIN);
  const int poller = MUST(epoll_create1(0));
  epoll_event event;
  const sigset_t none = SetOf();
  CHECK_EQ(epoll_pwait(poller, &event, 1, 50, nullptr), 0);
  CHECK_EQ(epoll_pwait(poller, &event, 1, 50, &none), 0);
  MUST(kill(noise, SIGKILL));
  ExpectDeath(noise, SIGKILL);
  Note("outlasted %d", noise);
}
