#pragma once

#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

#include "recorder/os/descriptor.h"

namespace flakerec::gdb {

inline constexpr size_t kMaxPacketBytes = 1 << 20;

// The packets of GDB's remote protocol, on a socket.
class Connection {
 public:
  explicit Connection(Descriptor socket) : socket_(std::move(socket)) {}

  // Nothing once the other side has gone. A packet that is garbled or too long is refused here.
  std::optional<std::string> Receive();
  void Send(std::string_view packet);
  void StopAcknowledging() { acknowledges_ = false; }

  // Whether GDB has sent Ctrl-C, or gone. Does not wait.
  bool IsInterrupted();

 private:
  bool ReadMore();
  void Write(std::string_view bytes);

  Descriptor socket_;
  std::string input_;
  std::string last_sent_;
  bool acknowledges_ = true;
};

class BadPacket : public std::runtime_error {
 public:
  BadPacket() : std::runtime_error("malformed packet") {}
};

// Takes a packet apart from its start. Throws BadPacket.
class Fields {
 public:
  explicit Fields(std::string_view text) : rest_(text) {}

  bool empty() const { return rest_.empty(); }
  // Takes `prefix` if it is there.
  bool Skip(std::string_view prefix);
  // These take all up to one of `ends` or the packet's, and that end too.
  std::string_view Text(std::string_view ends = "");
  uint64_t Number(std::string_view ends = "");
  std::string HexText(std::string_view ends = "");

 private:
  std::string_view rest_;
};

std::string HexNumber(uint64_t number);
// For the binary data in a packet.
std::string Escape(std::string_view bytes);
std::string Unescape(std::string_view bytes);

}  // namespace flakerec::gdb
