#include "recorder/os/tcp_connections.h"

#include <linux/inet_diag.h>
#include <linux/netlink.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>

#include "recorder/os/descriptor.h"

namespace flakerec {
namespace {

// The older of the two requests, as only it lists IPv4 and IPv6 in one walk of the kernel's table.
// /proc would also print every finished connection of the last minute.
bool RequestTcpEnds(const Descriptor& kernel) {
  struct {
    nlmsghdr header;
    inet_diag_req body;
  } request{};
  request.header.nlmsg_len = sizeof request;
  request.header.nlmsg_type = TCPDIAG_GETSOCK;
  request.header.nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP;
  for (const int state : {TCP_SYN_SENT, TCP_SYN_RECV, TCP_ESTABLISHED, TCP_FIN_WAIT1,
                          TCP_CLOSE_WAIT, TCP_LAST_ACK, TCP_CLOSING})
    request.body.idiag_states |= 1U << state;
  return send(kernel.get(), &request, sizeof request, 0) == sizeof request;
}

TcpEnd TcpEndOf(const inet_diag_msg& socket) {
  return {ntohs(socket.id.idiag_sport), ntohs(socket.id.idiag_dport),
          socket.idiag_wqueue != 0 || socket.idiag_state == TCP_SYN_RECV,
          socket.idiag_state == TCP_ESTABLISHED};
}

}  // namespace

std::optional<std::vector<TcpEnd>> ListTcpEnds() {
  const Descriptor kernel(socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG));
  if (!RequestTcpEnds(kernel)) return std::nullopt;
  std::vector<TcpEnd> ends;
  std::array<uint8_t, 32 << 10> answer;  // The most that the kernel sends at a time.
  while (true) {
    const ssize_t size = TEMP_FAILURE_RETRY(recv(kernel.get(), answer.data(), answer.size(), 0));
    if (size <= 0) return std::nullopt;
    nlmsghdr header{};
    for (size_t offset = 0; offset + sizeof header <= static_cast<size_t>(size);
         offset += NLMSG_ALIGN(header.nlmsg_len)) {
      std::memcpy(&header, &answer[offset], sizeof header);
      const uint8_t* body = answer.data() + offset + sizeof header;
      if (header.nlmsg_type == NLMSG_DONE) {
        int error = 0;
        std::memcpy(&error, body, sizeof error);
        return error == 0 ? std::optional(std::move(ends)) : std::nullopt;
      }
      inet_diag_msg socket{};
      if (header.nlmsg_type != TCPDIAG_GETSOCK || header.nlmsg_len < sizeof header + sizeof socket)
        return std::nullopt;
      std::memcpy(&socket, body, sizeof socket);
      ends.push_back(TcpEndOf(socket));
    }
  }
}

}  // namespace flakerec
