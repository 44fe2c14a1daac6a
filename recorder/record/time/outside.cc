#include "recorder/record/time/outside.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <set>
#include <variant>

#include "recorder/os/folders.h"
#include "recorder/os/proc.h"
#include "recorder/os/tcp_connections.h"
#include "recorder/record/model/mapped_files.h"
#include "recorder/record/time/timeouts.h"

namespace flakerec {
namespace {

// A port, or the path of a Unix socket.
using SocketName = std::variant<uint16_t, std::string>;

struct Contacts {
  std::set<SocketName> own_names;
  std::set<SocketName> called_names;
  std::set<ino_t> undelayed_sockets;  // With TCP_NODELAY.
  bool has_outside_input = false;
  bool has_connection = false;  // Over IP.
  bool listens = false;
  bool has_fixed_name = false;  // No other program would know of a port that the kernel has chosen.
};

SocketName ReadSocketName(const Task& task, uint64_t pointer, uint64_t size) {
  const Bytes bytes =
      task.memory().Read({Address(pointer), std::min<uint64_t>(size, sizeof(sockaddr_un))});
  if (bytes.size() < offsetof(sockaddr_in, sin_addr)) return "";
  if (bytes[0] != AF_UNIX) {
    in_port_t port = 0;
    std::memcpy(&port, &bytes[offsetof(sockaddr_in, sin_port)], sizeof port);
    return ntohs(port);
  }
  const std::string path(bytes.begin() + sizeof(sa_family_t), bytes.end());
  return path.front() == '\0' ? path : path.substr(0, path.find('\0'));
}

// A test that sleeps meanwhile is giving its server time to start, and will connect by itself.
bool AwaitsClient(const RecordSession& session) {
  const auto& contacts = session.state<Contacts>();
  return contacts.listens && contacts.has_fixed_name && contacts.called_names.empty() &&
         !session.turns.end_of_delay() &&
         std::ranges::none_of(session.tasks, [](const auto& entry) {
           return entry.second->call && IsNanosleep(*entry.second->call);
         });
}

bool HasOutsidePeer(const RecordSession& session) {
  const auto& contacts = session.state<Contacts>();
  return contacts.has_outside_input || AwaitsClient(session) ||
         !std::ranges::includes(contacts.own_names, contacts.called_names);
}

bool SharesOurNetwork(const RecordSession& session) {
  const std::string ours = ReadLink("/proc/self/ns/net");
  return std::ranges::all_of(session.tasks, [&](const auto& entry) {
    const Task& task = *entry.second;
    return !task.is_leader() || ReadLink(ProcPath(task.id(), "ns/net")) == ours;
  });
}

std::optional<std::vector<TcpEnd>> ListTcpEndsOf(const RecordSession& session) {
  return SharesOurNetwork(session) ? ListTcpEnds() : std::nullopt;
}

// For a connection that is said to be in progress. On loopback, its refusal has already come.
bool WasRefused(const RecordSession& session, const SocketName& name) {
  const auto& contacts = session.state<Contacts>();
  if (contacts.own_names.contains(name) || contacts.called_names.contains(name)) return false;
  const auto ends = ListTcpEndsOf(session);
  return ends && std::ranges::none_of(
                     *ends, [&](const TcpEnd& end) { return SocketName(end.peer_port) == name; });
}

// Whether none of TCP's timers could bring anything about.
bool IsAtRest(const Contacts& contacts, const TcpEnd& end, const TcpEnd* peer) {
  if (end.is_opening) return false;
  // With no other end, a reset is on its way, or a listener's backlog is full.
  if (!end.awaits_acknowledgement) return peer != nullptr || !end.is_established;
  // Nagle's algorithm would hold the next write back for it, however much time has been skipped.
  const bool may_hold_back = end.inode != 0 && !contacts.undelayed_sockets.contains(end.inode);
  return !may_hold_back && !end.has_backlog && peer != nullptr &&
         peer->bytes_received >= end.bytes_sent;
}

// What such a call waits for comes through memory, a signal, a child or a descriptor. A lock on a
// file, for one, may be another program's.
bool IsOrdinaryWait(const Call& call) {
  using enum syscalls::Buffered;
  constexpr std::array kOthers = {
      SYS_futex,         SYS_wait4,           SYS_waitid,    SYS_pause,
      SYS_rt_sigsuspend, SYS_rt_sigtimedwait, SYS_nanosleep, SYS_clock_nanosleep,
      SYS_select,        SYS_pselect6,        SYS_ppoll,     SYS_accept,
      SYS_accept4,       SYS_vfork,           SYS_clone,     SYS_clone3};
  const syscalls::Buffered kind = call.behavior->buffered;
  return call.blocks && !call.stream &&
         (kind == kWhenReadable || kind == kWhenWritable || kind == kWhenReady ||
          std::ranges::count(kOthers, call.number) != 0);
}

}  // namespace

void TraceOutsideContacts(RecordSession& session) {
  session.TraceCalls({SYS_bind, SYS_listen, SYS_getsockname, SYS_setsockopt});
  struct stat input {};
  session.state<Contacts>().has_outside_input =
      isatty(STDIN_FILENO) != 0 ||
      (fstat(STDIN_FILENO, &input) == 0 && (S_ISFIFO(input.st_mode) || S_ISSOCK(input.st_mode)));
}

void NoteContact(RecordSession& session, const Task& task, const Call& call, int64_t result) {
  auto& contacts = session.state<Contacts>();
  const syscalls::Arguments& arguments = call.arguments;
  if (syscalls::IsError(result) && result != -EINPROGRESS) return;
  if (call.number == SYS_bind) {
    const SocketName name = ReadSocketName(task, arguments[1], arguments[2]);
    contacts.has_fixed_name |= name != SocketName(uint16_t{0});
    contacts.own_names.insert(name);
  } else if (call.number == SYS_getsockname) {
    contacts.own_names.insert(
        ReadSocketName(task, arguments[1], task.memory().Load<socklen_t>(arguments[2])));
  } else if (call.number == SYS_connect) {
    const SocketName name = ReadSocketName(task, arguments[1], arguments[2]);
    if (result == -EINPROGRESS && WasRefused(session, name)) return;
    contacts.has_connection |= std::holds_alternative<uint16_t>(name);
    contacts.called_names.insert(name);
  } else if (call.number == SYS_listen) {
    contacts.listens = true;
  } else if (call.number == SYS_setsockopt && static_cast<int>(arguments[1]) == IPPROTO_TCP &&
             static_cast<int>(arguments[2]) == TCP_NODELAY) {
    const ino_t socket = SocketInode(task.id(), static_cast<int>(arguments[0]));
    contacts.undelayed_sockets.erase(socket);
    if (task.memory().Load<int>(arguments[3]) != 0) contacts.undelayed_sockets.insert(socket);
  }
}

std::optional<Nanoseconds> LongestOutsideDelay(const RecordSession& session) {
  // TCP delays an acknowledgement, or a second try, by up to 200 ms, on loopback too.
  constexpr Nanoseconds kTcpDelay = 250 * kMillisecond;
  const auto& contacts = session.state<Contacts>();
  const bool has_odd_wait = std::ranges::any_of(session.tasks, [](const auto& entry) {
    const Task& task = *entry.second;
    return task.phase() == Phase::kInCall && task.call && !task.is_parked() &&
           !task.call->deadline && !IsOrdinaryWait(*task.call);
  });
  if (HasOutsidePeer(session) || has_odd_wait || !session.detached.empty()) return std::nullopt;
  return contacts.has_connection ? kTcpDelay : 0;
}

bool AreConnectionsAtRest(const RecordSession& session) {
  const auto ends = ListTcpEndsOf(session);
  if (!ends) return false;
  const auto& contacts = session.state<Contacts>();
  std::map<std::pair<uint16_t, uint16_t>, const TcpEnd*> by_ports;
  for (const TcpEnd& end : *ends) by_ports[{end.port, end.peer_port}] = &end;
  return std::ranges::all_of(*ends, [&](const TcpEnd& end) {
    const auto peer = by_ports.find({end.peer_port, end.port});
    return !(contacts.own_names.contains(end.port) || contacts.own_names.contains(end.peer_port)) ||
           IsAtRest(contacts, end, peer != by_ports.end() ? peer->second : nullptr);
  });
}

bool HasDescriptorToOutside(const RecordSession& session) {
  constexpr unsigned kMemoryDevices = 1;  // /dev/null and its like.
  for (const auto& [id, task] : session.tasks) {
    if (!task->space) continue;
    if (task->space->files.AnyFile(
            [](const MappedFile& file) { return file.shared_writable && file.descriptor.valid(); }))
      return true;
    for (const std::string& name : ListFolder(ProcPath(id, "fd"))) {
      const std::string path = ProcPath(id, "fd/" + name);
      const std::string target = ReadLink(path);
      struct stat status {};
      if (name == "1" || name == "2" || stat(path.c_str(), &status) != 0) continue;
      if (target.ends_with("notify") || (S_ISFIFO(status.st_mode) && target.starts_with('/')) ||
          (S_ISCHR(status.st_mode) && status.st_rdev >> 8 != kMemoryDevices))
        return true;
    }
  }
  return false;
}

}  // namespace flakerec
