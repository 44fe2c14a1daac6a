#include "recorder/gdb/connection.h"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <numeric>

#include "recorder/os/hex.h"
#include "recorder/os/numbers.h"

namespace flakerec::gdb {
namespace {

constexpr char kCtrlC = 3;
constexpr char kEscape = '}';
constexpr size_t kNowhere = std::string::npos;

uint8_t Checksum(std::string_view packet) {
  return std::accumulate(packet.begin(), packet.end(), 0U);
}

}  // namespace

std::optional<std::string> Connection::Receive() {
  while (true) {
    const size_t start = std::ranges::find(input_, '$') - input_.begin();
    if (acknowledges_ && std::string_view(input_.data(), start).find('-') != kNowhere)
      Write(last_sent_);
    input_.erase(0, start);
    const size_t end = input_.find('#');
    if (end == kNowhere && input_.size() > 2 * kMaxPacketBytes) {
      input_.clear();
      acknowledges_ ? Write("-") : Send("E01");
    }
    if (end == kNowhere || input_.size() < end + 3) {
      if (!ReadMore()) return std::nullopt;
      continue;
    }
    // One that was cut short is followed by the start of the next.
    const size_t first = input_.rfind('$', end) + 1;
    std::string packet = input_.substr(first, end - first);
    const bool is_sound = ParseNumber(input_.substr(end + 1, 2), 16) == Checksum(packet);
    input_.erase(0, end + 3);
    if (acknowledges_) Write(is_sound ? "+" : "-");
    if (is_sound) return packet;
    if (!acknowledges_) Send("E01");
  }
}

void Connection::Send(std::string_view packet) {
  last_sent_ = "$" + std::string(packet) + "#" +
               HexDigits(std::string(1, static_cast<char>(Checksum(packet))));
  Write(last_sent_);
}

bool Connection::IsInterrupted() {
  pollfd readable{socket_.get(), POLLIN, 0};
  if (input_.size() < kMaxPacketBytes && poll(&readable, 1, 0) == 1 && !ReadMore()) return true;
  const size_t found = input_.find(kCtrlC);
  if (found == kNowhere || found > input_.find('$')) return false;
  input_.erase(found, 1);
  return true;
}

bool Connection::ReadMore() {
  std::array<char, 16384> part;
  const ssize_t count = TEMP_FAILURE_RETRY(read(socket_.get(), part.data(), part.size()));
  if (count > 0) input_.append(part.data(), count);
  return count > 0;
}

// A failure shows at the next read.
void Connection::Write(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count =
        TEMP_FAILURE_RETRY(send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL));
    if (count < 0) return;
    bytes.remove_prefix(count);
  }
}

bool Fields::Skip(std::string_view prefix) {
  if (!rest_.starts_with(prefix)) return false;
  rest_.remove_prefix(prefix.size());
  return true;
}

std::string_view Fields::Text(std::string_view ends) {
  const std::string_view text = rest_.substr(0, rest_.find_first_of(ends));
  rest_.remove_prefix(std::min(text.size() + 1, rest_.size()));
  return text;
}

uint64_t Fields::Number(std::string_view ends) {
  const std::optional<uint64_t> number = ParseNumber(Text(ends), 16);
  if (!number) throw BadPacket();
  return *number;
}

std::string Fields::HexText(std::string_view ends) {
  std::optional<std::string> text = FromHexDigits(Text(ends));
  if (!text) throw BadPacket();
  return std::move(*text);
}

std::string HexNumber(uint64_t number) { return Hex(number).substr(2); }

std::string Escape(std::string_view bytes) {
  std::string escaped;
  escaped.reserve(bytes.size() + bytes.size() / 16);
  for (const char c : bytes) {
    const bool is_special = c == '$' || c == '#' || c == '*' || c == kEscape;
    if (is_special) escaped += kEscape;
    escaped += static_cast<char>(is_special ? c ^ 0x20 : c);
  }
  return escaped;
}

std::string Unescape(std::string_view bytes) {
  std::string plain;
  for (size_t index = 0; index < bytes.size(); ++index) {
    const bool is_escaped = bytes[index] == kEscape && index + 1 < bytes.size();
    plain += static_cast<char>(is_escaped ? bytes[++index] ^ 0x20 : bytes[index]);
  }
  return plain;
}

}  // namespace flakerec::gdb
