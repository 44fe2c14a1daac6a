#include "recorder/os/peer_user.h"

#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <sstream>
#include <string>

#include "recorder/os/numbers.h"

namespace flakerec {
namespace {

// The tables print each 32-bit word of an address as a number in the CPU's byte order.
bool Spells(std::string_view column, const sockaddr_in& address) {
  // An IPv6 socket reaches an IPv4 listener as ::ffff:a.b.c.d.
  constexpr std::string_view kMappedPrefix = "0000000000000000FFFF0000";
  if (column.starts_with(kMappedPrefix)) column.remove_prefix(kMappedPrefix.size());
  std::array<char, sizeof "0100007F:FFFF"> text{};
  std::snprintf(text.data(), text.size(), "%08X:%04X", address.sin_addr.s_addr,
                ntohs(address.sin_port));
  return column == text.data();
}

std::string ReadSocketTables() {
  return ReadSmallFile("/proc/self/net/tcp").value_or("") +
         ReadSmallFile("/proc/self/net/tcp6").value_or("");
}

// The kernel shows all the users that a namespace does not map as one id, usually nobody's.
bool MayStandForUnmappedUser(uid_t user) {
  constexpr uid_t kDefaultOverflowUser = 65534;
  uid_t overflow_user = 0;
  std::istringstream setting(ReadSmallFile("/proc/sys/kernel/overflowuid").value_or(""));
  if (!(setting >> overflow_user)) overflow_user = kDefaultOverflowUser;
  if (user != overflow_user) return false;
  const std::optional<std::string> uid_map = ReadSmallFile("/proc/self/uid_map");
  // A kernel that is built without user namespaces has no such file.
  return uid_map ? !MapsEveryUser(*uid_map) : errno != ENOENT;
}

bool IsConnected(const Descriptor& connection) {
  tcp_info info{};
  socklen_t size = sizeof info;
  return getsockopt(connection.get(), IPPROTO_TCP, TCP_INFO, &info, &size) == 0 &&
         (info.tcpi_state == TCP_ESTABLISHED || info.tcpi_state == TCP_CLOSE_WAIT);
}

}  // namespace

std::optional<uid_t> FindSocketOwner(std::string_view tables, const sockaddr_in& from,
                                     const sockaddr_in& to) {
  enum Column : size_t { kLocal = 1, kRemote = 2, kUser = 7, kInode = 9, kColumnCount };
  std::optional<uid_t> owner;
  std::istringstream rows{std::string(tables)};
  for (std::string row; std::getline(rows, row);) {
    std::array<std::string, kColumnCount> columns;
    std::istringstream words(row);
    for (std::string& column : columns) words >> column;
    if (!Spells(columns[kLocal], from) || !Spells(columns[kRemote], to)) continue;
    // A socket that has been closed has no inode, and may be listed as root's whoever made it.
    if (ParseNumber(columns[kInode]).value_or(0) == 0) return std::nullopt;
    // Sockets that are bound to different devices can have the same addresses.
    const std::optional<uint64_t> user = ParseNumber(columns[kUser]);
    if (!user || (owner && *owner != *user)) return std::nullopt;
    owner = static_cast<uid_t>(*user);
  }
  return owner;
}

bool MapsEveryUser(std::string_view uid_map) {
  std::istringstream ranges{std::string(uid_map)};
  uint64_t mapped = 0;
  for (uint64_t inside = 0, outside = 0, count = 0; ranges >> inside >> outside >> count;) {
    mapped += count;
  }
  return mapped == UINT32_MAX;  // All but (uid_t)-1, which is no user.
}

std::optional<uid_t> PeerUser(const Descriptor& connection) {
  sockaddr_in ours{};
  sockaddr_in theirs{};
  socklen_t size = sizeof ours;
  if (getsockname(connection.get(), reinterpret_cast<sockaddr*>(&ours), &size) != 0 ||
      getpeername(connection.get(), reinterpret_cast<sockaddr*>(&theirs), &size) != 0) {
    return std::nullopt;
  }
  // A table is read in pieces, and may skip a row when other sockets come and go in between.
  constexpr int kAttempts = 3;
  std::optional<uid_t> user;
  for (int attempt = 0; attempt < kAttempts && !user; ++attempt) {
    user = FindSocketOwner(ReadSocketTables(), theirs, ours);
  }
  // After a reset the addresses are free again, and the row could be that of a later connection.
  if (!user || !IsConnected(connection) || MayStandForUnmappedUser(*user)) return std::nullopt;
  return user;
}

}  // namespace flakerec
