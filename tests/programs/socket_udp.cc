// Datagrams on loopback: truncated data and addresses, batches, and a receive timeout.

#include <netinet/in.h>

#include "tests/support/program.h"

int main() {
  const int endpoint = MUST(socket(AF_INET, SOCK_DGRAM, 0));
  sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  MUST(bind(endpoint, generic, size));
  MUST(getsockname(endpoint, generic, &size));
  MUST(connect(endpoint, generic, size));

  // With MSG_TRUNC the result exceeds what was written, and so does the address's length.
  CHECK_EQ(send(endpoint, "0123456789", 10, 0), 10);
  char text[] = "########";
  sockaddr_in sender = {};
  size = offsetof(sockaddr_in, sin_addr);
  CHECK_EQ(recvfrom(endpoint, text, 4, MSG_TRUNC, reinterpret_cast<sockaddr*>(&sender), &size), 10);
  CHECK_TEXT(text, "0123####");
  CHECK(size == sizeof sender && sender.sin_port == address.sin_port);
  CHECK_EQ(sender.sin_addr.s_addr, 0);

  iovec parts[] = {{text, 3}, {text + 3, 5}};
  mmsghdr batch[2] = {};
  for (int i = 0; i < 2; ++i) {
    batch[i].msg_hdr.msg_iov = &parts[i];
    batch[i].msg_hdr.msg_iovlen = 1;
  }
  CHECK_EQ(sendmmsg(endpoint, batch, 2, 0), 2);
  CHECK_EQ(batch[1].msg_len, 5);
  memset(text, 0, sizeof text);
  batch[1].msg_len = 0;
  CHECK_EQ(recvmmsg(endpoint, batch, 2, 0, nullptr), 2);
  CHECK_EQ(batch[1].msg_len, 5);
  CHECK_TEXT(text, "0123####");

  const timeval brief = {0, 1000};
  MUST(setsockopt(endpoint, SOL_SOCKET, SO_RCVTIMEO, &brief, sizeof brief));
  CHECK_FAILS(recv(endpoint, text, 1, 0), EAGAIN);
  Note("port %d", ntohs(address.sin_port));
}
