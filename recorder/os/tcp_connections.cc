#include "recorder/os/tcp_connections.h"

#include <linux/inet_diag.h>
#include <linux/netlink.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <span>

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
  request.body.idiag_ext = 1U << (INET_DIAG_INFO - 1);
  for (const int state : {TCP_SYN_SENT, TCP_SYN_RECV, TCP_ESTABLISHED, TCP_FIN_WAIT1,
                          TCP_CLOSE_WAIT, TCP_LAST_ACK, TCP_CLOSING})
    request.body.idiag_states |= 1U << state;
  return send(kernel.get(), &request, sizeof request, 0) == sizeof request;
}

// The kernel's tcp_info as of Linux 4.19. The C library declares only its start.
struct TcpInfo {
  std::array<uint32_t, 6> before_unacked;
  uint32_t unacked;
  std::array<uint32_t, 25> before_received;
  uint64_t bytes_received;
  std::array<uint32_t, 2> before_notsent;
  uint32_t notsent_bytes;
  std::array<uint32_t, 13> before_sent;
  uint64_t bytes_sent;
  uint64_t bytes_retrans;
};

std::optional<TcpInfo> FindTcpInfo(std::span<const uint8_t> attributes) {
  nlattr header{};
  for (size_t offset = 0; offset + sizeof header + sizeof(TcpInfo) <= attributes.size();
       offset += NLA_ALIGN(std::max<size_t>(header.nla_len, sizeof header))) {
    std::memcpy(&header, &attributes[offset], sizeof header);
    if (header.nla_type != INET_DIAG_INFO || header.nla_len < sizeof header + sizeof(TcpInfo))
      continue;
    TcpInfo info{};
    std::memcpy(&info, &attributes[offset + sizeof header], sizeof info);
    return info;
  }
  return std::nullopt;
}

TcpEnd ReadTcpEnd(std::span<const uint8_t> message) {
  inet_diag_msg socket{};
  std::memcpy(&socket, message.data(), sizeof socket);
  const int state = socket.idiag_state;
  TcpEnd end{ntohs(socket.id.idiag_sport),
             ntohs(socket.id.idiag_dport),
             socket.idiag_inode,
             state == TCP_SYN_SENT || state == TCP_SYN_RECV,
             state == TCP_ESTABLISHED,
             socket.idiag_wqueue != 0,
             true};
  if (const std::optional<TcpInfo> info = FindTcpInfo(message.subspan(sizeof socket))) {
    const bool has_closed = state == TCP_FIN_WAIT1 || state == TCP_LAST_ACK || state == TCP_CLOSING;
    end.has_backlog = info->notsent_bytes != 0 || info->unacked > 2;
    end.bytes_sent = info->bytes_sent - info->bytes_retrans + (has_closed ? 1 : 0);
    end.bytes_received = info->bytes_received;
  }
  return end;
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
      if (header.nlmsg_type != TCPDIAG_GETSOCK ||
          header.nlmsg_len < sizeof header + sizeof(inet_diag_msg))
        return std::nullopt;
      ends.push_back(ReadTcpEnd({body, header.nlmsg_len - sizeof header}));
    }
  }
}

}  // namespace flakerec
