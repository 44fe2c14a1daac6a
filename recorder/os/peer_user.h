#pragma once

#include <netinet/in.h>
#include <sys/types.h>

#include <optional>
#include <string_view>

#include "recorder/os/descriptor.h"

// Which user is at the other end of a TCP connection on loopback, where SO_PEERCRED does not say.
namespace flakerec {

// `connection` was accepted from an IPv4 listener. Nothing unless the answer is certain: the peer
// may have closed its socket, be in another network namespace, or have no id in our user namespace.
std::optional<uid_t> PeerUser(const Descriptor& connection);

// The owner of the open socket that leads from one address to the other. `tables` is the text of
// /proc/net/tcp, /proc/net/tcp6 or both.
std::optional<uid_t> FindSocketOwner(std::string_view tables, const sockaddr_in& from,
                                     const sockaddr_in& to);

// Whether a user namespace with this /proc/PID/uid_map has an id for every user.
bool MapsEveryUser(std::string_view uid_map);

}  // namespace flakerec
