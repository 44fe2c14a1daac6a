// A loopback connection: blocking accept, addresses, options, MSG_WAITALL and a large send.

#include <netinet/in.h>

#include "tests/support/program.h"

constexpr size_t kSize = kMegabyte;

int main() {
  const int listener = MUST(socket(AF_INET, SOCK_STREAM, 0));
  sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  MUST(bind(listener, generic, size));
  MUST(getsockname(listener, generic, &size));
  MUST(listen(listener, 1));
  const char* data = MapRandomBytes(kSize);

  const Thread client([&] {
    const int connection = MUST(socket(AF_INET, SOCK_STREAM, 0));
    const int small = 64 << 10;
    MUST(setsockopt(connection, SOL_SOCKET, SO_SNDBUF, &small, sizeof small));
    AwaitBlocked(getpid());
    MUST(connect(connection, generic, sizeof address));
    CHECK_EQ(send(connection, data, kSize, 0), kSize);
    MUST(shutdown(connection, SHUT_WR));
  });

  sockaddr_in peer = {};
  const int connection = MUST(accept4(listener, reinterpret_cast<sockaddr*>(&peer), &size, 0));
  CHECK_EQ(peer.sin_addr.s_addr, htonl(INADDR_LOOPBACK));
  int type = 0;
  size = sizeof type;
  MUST(getsockopt(connection, SOL_SOCKET, SO_TYPE, &type, &size));
  CHECK_EQ(type, SOCK_STREAM);
  char* received = MapAnonymous(kSize);
  CHECK_EQ(recv(connection, received, kSize, MSG_WAITALL), kSize);
  CHECK_EQ(memcmp(received, data, kSize), 0);
  CHECK_EQ(recv(connection, received, 1, 0), 0);
  Note("port %d to %d", ntohs(peer.sin_port), ntohs(address.sin_port));
}
