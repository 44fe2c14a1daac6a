#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <vector>

namespace flakerec {

// One end of a connection.
struct TcpEnd {
  uint16_t port = 0;
  uint16_t peer_port = 0;
  ino_t inode = 0;  // Zero once it has been closed.
  bool is_opening = false;
  bool is_established = false;
  bool awaits_acknowledgement = false;
  bool has_backlog =
      false;  // Something is unsent, or more than a couple of segments are in flight.
  // In all, with the closing as one byte.
  uint64_t bytes_sent = 0;
  uint64_t bytes_received = 0;
};

// Those of our network namespace, without the ones that have finished. Nothing if the kernel does
// not tell. It takes up to a millisecond, however few there are.
std::optional<std::vector<TcpEnd>> ListTcpEnds();

}  // namespace flakerec
