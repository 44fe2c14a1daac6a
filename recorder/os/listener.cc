#include "recorder/os/listener.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cerrno>

namespace flakerec {
namespace {

void TurnOn(const Descriptor& socket, int level, int option) {
  const int on = 1;
  setsockopt(socket.get(), level, option, &on, sizeof on);
}

template <class SocketAddress>
Descriptor Listen(int family, const SocketAddress& address, const std::string& name) {
  Descriptor listener(socket(family, SOCK_STREAM | SOCK_CLOEXEC, 0));
  TurnOn(listener, SOL_SOCKET, SO_REUSEADDR);
  if (bind(listener.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
      listen(listener.get(), 4) != 0) {
    ThrowSystemError("cannot listen on " + name);
  }
  return listener;
}

}  // namespace

Descriptor ListenOnLoopback(uint16_t port) {
  return Listen(AF_INET, sockaddr_in{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}},
                "127.0.0.1:" + std::to_string(port));
}

uint16_t PortOf(const Descriptor& listener) {
  sockaddr_in address{};
  socklen_t size = sizeof address;
  getsockname(listener.get(), reinterpret_cast<sockaddr*>(&address), &size);
  return ntohs(address.sin_port);
}

Descriptor ListenAtPath(const std::string& path) {
  sockaddr_un address{AF_UNIX, {}};
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  return Listen(AF_UNIX, address, path);
}

Descriptor Accept(const Descriptor& listener) {
  Descriptor socket(TEMP_FAILURE_RETRY(accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC)));
  if (!socket.valid()) ThrowSystemError("cannot accept a connection");
  TurnOn(socket, IPPROTO_TCP, TCP_NODELAY);
  return socket;
}

}  // namespace flakerec
