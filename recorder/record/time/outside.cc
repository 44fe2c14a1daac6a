#include "recorder/record/time/outside.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "recorder/os/folders.h"
#include "recorder/os/proc.h"
#include "recorder/record/model/mapped_files.h"

namespace flakerec {
namespace {

struct Contacts {
  std::set<std::string> own_addresses;
  bool has_outside_peer = false;
  bool has_connection = false;  // Over IP.
  bool listens = false;
  bool has_connected_to_itself = false;
};

// A path, or a port.
std::string ReadAddress(const Task& task, uint64_t pointer, uint64_t size) {
  const Bytes bytes =
      task.memory().Read({Address(pointer), std::min<uint64_t>(size, sizeof(sockaddr_un))});
  if (bytes.size() < offsetof(sockaddr_in, sin_addr)) return "";
  const std::string rest(bytes.begin() + sizeof(sa_family_t), bytes.end());
  if (bytes[0] != AF_UNIX) return ":" + rest.substr(0, sizeof(in_port_t));
  return rest.front() == '\0' ? rest : rest.substr(0, rest.find('\0'));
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
  session.state<Contacts>().has_outside_peer =
      isatty(STDIN_FILENO) != 0 ||
      (fstat(STDIN_FILENO, &input) == 0 && (S_ISFIFO(input.st_mode) || S_ISSOCK(input.st_mode)));
}

void NoteContact(RecordSession& session, const Task& task, const Call& call, int64_t result) {
  auto& contacts = session.state<Contacts>();
  const syscalls::Arguments& arguments = call.arguments;
  if (syscalls::IsError(result) && result != -EINPROGRESS) return;
  if (call.number == SYS_bind || call.number == SYS_getsockname) {
    const uint64_t size =
        call.number == SYS_bind ? arguments[2] : task.memory().Load<socklen_t>(arguments[2]);
    contacts.own_addresses.insert(ReadAddress(task, arguments[1], size));
  } else if (call.number == SYS_connect) {
    const std::string address = ReadAddress(task, arguments[1], arguments[2]);
    contacts.has_connection |= address.starts_with(':');
    (contacts.own_addresses.contains(address) ? contacts.has_connected_to_itself
                                              : contacts.has_outside_peer) = true;
  } else if (call.number == SYS_listen) {
    contacts.listens = true;
  } else if (call.number == SYS_setsockopt && static_cast<int>(arguments[1]) == SOL_SOCKET) {
    // These timeouts are the kernel's, and so as good as a peer.
    const auto option = static_cast<int>(arguments[2]);
    contacts.has_outside_peer |= option == SO_RCVTIMEO || option == SO_SNDTIMEO;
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
  const bool awaits_client = contacts.listens && !contacts.has_connected_to_itself;
  if (contacts.has_outside_peer || awaits_client || has_odd_wait || !session.detached.empty())
    return std::nullopt;
  return contacts.has_connection ? kTcpDelay : 0;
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
