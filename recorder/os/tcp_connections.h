#pragma once

#include <cstdint>
#include <optional>
#include <vector>

namespace flakerec {

// One end of a connection.
struct TcpEnd {
  uint16_t port = 0;
  uint16_t peer_port = 0;
  // It is opening, or the peer is yet to acknowledge its data or its closing. Only then can one of
  // TCP's own timers bring something about.
  bool awaits_peer = false;
  bool is_established = false;
};

// Those of our network namespace, without the ones that have finished. Nothing if the kernel does
// not tell. It takes up to a millisecond, however few there are.
std::optional<std::vector<TcpEnd>> ListTcpEnds();

}  // namespace flakerec
