#include "recorder/record/time/socket_timeouts.h"

#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include <map>

#include "recorder/os/proc.h"

namespace flakerec {
namespace {

struct SocketTimeout {
  std::optional<Nanoseconds> receiving;
  std::optional<Nanoseconds> sending;
};

struct SocketTimeouts : std::map<ino_t, SocketTimeout> {};

ino_t SocketOf(const Task& task, const Call& call) {
  return SocketInode(task.id(), static_cast<int>(call.arguments[0]));
}

// Linux gives TCP's timeouts on to the connections that a listener accepts, and not a Unix
// socket's.
void InheritTimeouts(SocketTimeouts& timeouts, const Task& task, const Call& call, int64_t result) {
  const auto listener = timeouts.find(SocketOf(task, call));
  if (listener != timeouts.end() &&
      SocketProtocol(task.id(), static_cast<int>(result)).starts_with("TCP"))
    timeouts[SocketInode(task.id(), static_cast<int>(result))] = listener->second;
}

// Whatever the socket's mode, such a call may say EAGAIN at once.
bool MayRefuseToWait(const Call& call) {
  return call.number == SYS_preadv2 || call.number == SYS_pwritev2
             ? (call.arguments[5] & RWF_NOWAIT) != 0
             : call.behavior->buffered == syscalls::Buffered::kWhenReadable &&
                   (MessageFlags(call) & (MSG_ERRQUEUE | MSG_OOB)) != 0;
}

}  // namespace

void TraceSocketTimeouts(RecordSession& session) { session.TraceCalls({SYS_setsockopt}); }

void NoteSocketTimeout(RecordSession& session, const Task& task, const Call& call, int64_t result) {
  auto& timeouts = session.state<SocketTimeouts>();
  if (!timeouts.empty() && (call.number == SYS_accept || call.number == SYS_accept4))
    InheritTimeouts(timeouts, task, call, result);
  const auto option = static_cast<int>(call.arguments[2]);
  if (call.number != SYS_setsockopt || static_cast<int>(call.arguments[1]) != SOL_SOCKET ||
      (option != SO_RCVTIMEO && option != SO_SNDTIMEO))
    return;
  session.TraceCalls({SYS_accept, SYS_accept4});
  const auto length = LengthIn(task.memory().Load<timespec>(call.arguments[3]), kMicrosecond);
  SocketTimeout& timeout = timeouts[SocketOf(task, call)];
  (option == SO_RCVTIMEO ? timeout.receiving : timeout.sending) =
      length != 0 ? length : std::nullopt;
  timeouts.erase(0);
}

std::optional<Nanoseconds> SocketTimeoutOf(const RecordSession& session, const Task& task,
                                           const Call& call) {
  using enum syscalls::Buffered;
  const auto& timeouts = session.state<SocketTimeouts>();
  const syscalls::Buffered kind = call.behavior->buffered;
  if (timeouts.empty() || !call.blocks || (kind != kWhenReadable && kind != kWhenWritable))
    return std::nullopt;
  const auto found = timeouts.find(SocketOf(task, call));
  if (found == timeouts.end() || MayRefuseToWait(call) || !WaitsForDescriptor(task.id(), call))
    return std::nullopt;
  return kind == kWhenReadable ? found->second.receiving : found->second.sending;
}

}  // namespace flakerec
