// A named local socket between processes, with the peer's credentials.

#include <sys/un.h>

#include "tests/support/program.h"

int main() {
  const sockaddr_un address = {AF_UNIX, "socket"};
  const auto* generic = reinterpret_cast<const sockaddr*>(&address);
  const int listener = MUST(socket(AF_UNIX, SOCK_SEQPACKET, 0));
  MUST(bind(listener, generic, sizeof address));
  MUST(listen(listener, 1));
  const pid_t client = Fork([&] {
    const int connection = MUST(socket(AF_UNIX, SOCK_SEQPACKET, 0));
    MUST(connect(connection, generic, sizeof address));
    sockaddr_un peer = {};
    socklen_t size = sizeof peer;
    MUST(getpeername(connection, reinterpret_cast<sockaddr*>(&peer), &size));
    CHECK_TEXT(peer.sun_path, "socket");
    for (int i = 0; i < 20; ++i) {
      WriteText(connection, "ping");
      ExpectText(connection, "pong");
    }
  });
  const int connection = MUST(accept(listener, nullptr, nullptr));
  ucred peer = {};
  socklen_t size = sizeof peer;
  MUST(getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &size));
  CHECK_EQ(peer.pid, client);
  for (int i = 0; i < 20; ++i) {
    char first = 0;
    CHECK(recv(connection, &first, 1, MSG_PEEK) == 1 && first == 'p');
    ExpectText(connection, "ping");
    WriteText(connection, "pong");
  }
  ExpectExit(client);
  Note("served %d", peer.pid);
}
