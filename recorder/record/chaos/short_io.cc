#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cstring>

#include "recorder/os/proc.h"
#include "recorder/record/chaos/perturbation.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/schedule/random.h"
#include "recorder/syscalls/names.h"
#include "recorder/tracee/buffer_state.h"

namespace flakerec {
namespace {

// A stream may arrive in any pieces, a socket that does not block may have little room, and epoll
// promises no order.
class ShortIo final : public Perturbation {
 public:
  ShortIo(RecordSession& session, ChaosPolicy& policy) : Perturbation(session, policy) {
    session.TraceCalls(
        {SYS_socket, SYS_socketpair, SYS_epoll_ctl, SYS_epoll_wait, SYS_epoll_pwait});
  }

  void OnCallEntry(Task& task, Call& call) override {
    // So that a test with no socket pays nothing.
    if (call.number == SYS_socket || call.number == SYS_socketpair)
      session_.TraceCalls({SYS_read, SYS_recvfrom, SYS_write, SYS_sendto, SYS_readv, SYS_writev});
    if (call.number == SYS_epoll_ctl &&
        (task.memory().Load<uint32_t>(call.arguments[3]) & EPOLLET) != 0) {
      // A short transfer would tell the test that an edge is to come.
      if (has_shortened_) policy_.variations().NoteUnfit(VariationKind::kIo);
      is_edge_triggered_ = true;
    }
    if (is_edge_triggered_ || shortened_ == kMostShortened || !MayShorten(task, call)) return;
    const std::optional<uint64_t> bits = policy_.variations().NextChance(VariationKind::kIo);
    if (!bits) return;
    Random random(*bits);
    const auto size = static_cast<int64_t>(std::min<uint64_t>(call.arguments[2], INT32_MAX));
    if (random.Chance(0.5)) call.kernel_arguments[2] = random.Between(1, size - 1);
    if (call.kernel_arguments[2] != call.arguments[2]) ++shortened_;
  }

  void OnCallExit(Task& task, Call& call, int64_t result) override {
    if (call.number == SYS_epoll_wait || call.number == SYS_epoll_pwait)
      return Shuffle(task, Address(call.arguments[1]), result);
    if (!IsTransfer(call) || call.kernel_arguments[2] == call.arguments[2] || result <= 0) return;
    const bool counts_pieces = call.number == SYS_readv || call.number == SYS_writev;
    if (!counts_pieces && static_cast<uint64_t>(result) < call.kernel_arguments[2]) return;
    has_shortened_ = true;
    NoteVaried(VariationKind::kIo, task,
               SyscallName(call.number) + " on a stream socket was cut short, to " +
                   std::to_string(result) +
                   (counts_pieces ? "" : " of " + std::to_string(call.arguments[2])) + " bytes");
  }

 private:
  // A large transfer in tiny pieces would take very long.
  static constexpr int kMostShortened = 500;

  static bool IsRead(const Call& call) {
    return call.number == SYS_read || call.number == SYS_recvfrom || call.number == SYS_readv;
  }
  static bool IsTransfer(const Call& call) {
    return IsRead(call) || call.number == SYS_write || call.number == SYS_sendto ||
           call.number == SYS_writev;
  }

  static bool MayShorten(Task& task, Call& call) {
    if (!IsTransfer(call) || call.arguments[2] < 2 || call.stream ||
        call.origin == Call::Origin::kEntryStop)
      return false;
    const auto descriptor = static_cast<int>(call.arguments[0]);
    const uint64_t flags =
        call.number == SYS_recvfrom || call.number == SYS_sendto ? call.arguments[3] : 0;
    struct stat status {};
    if ((flags & ~uint64_t{MSG_DONTWAIT | MSG_NOSIGNAL}) != 0 ||
        stat(DescriptorPath(task.id(), descriptor).c_str(), &status) != 0 ||
        !S_ISSOCK(status.st_mode))
      return false;
    // A send that blocks takes all.
    if (!IsRead(call) && (flags & MSG_DONTWAIT) == 0 &&
        (ReadDescriptorState(task.id(), descriptor).value_or(DescriptorState()).flags &
         O_NONBLOCK) == 0)
      return false;
    call.NoteInjection();
    return IsOpenStream(task, descriptor);
  }

  // Once the peer has closed, all of its data has arrived.
  static bool IsOpenStream(Task& task, int descriptor) {
    struct Questions {
      pollfd state;
      int type = 0;
      socklen_t size = sizeof type;
    };
    const uint64_t place = kInjectionData.value();
    task.memory().Store(kInjectionData, Questions{{descriptor, POLLRDHUP, 0}});
    Inject(task, SYS_getsockopt,
           {static_cast<uint64_t>(descriptor), SOL_SOCKET, SO_TYPE,
            place + offsetof(Questions, type), place + offsetof(Questions, size)});
    return task.memory().Load<Questions>(place).type == SOCK_STREAM &&
           Inject(task, SYS_poll, {place, 1, 0}) == 0;
  }

  void Shuffle(Task& task, Address place, int64_t count) {
    const auto bits =
        count > 1 ? policy_.variations().NextChance(VariationKind::kIo) : std::nullopt;
    if (!bits) return;
    const Bytes before = task.memory().Read({place, count * sizeof(epoll_event)});
    Bytes events = before;
    Random random(*bits);
    for (size_t index = 1; index < events.size() / sizeof(epoll_event); ++index) {
      uint8_t* event = &events[index * sizeof(epoll_event)];
      uint8_t* other = &events[random.Below(index + 1) * sizeof(epoll_event)];
      if (other != event) std::swap_ranges(event, event + sizeof(epoll_event), other);
    }
    if (events == before) return;
    task.memory().Write(place, events);
    NoteVaried(
        VariationKind::kIo, task,
        "epoll_wait gave its " + std::to_string(count) + " ready descriptors in another order");
  }

  bool is_edge_triggered_ = false;
  bool has_shortened_ = false;
  int shortened_ = 0;
};

}  // namespace

std::unique_ptr<Perturbation> MakeShortIo(RecordSession& session, ChaosPolicy& policy) {
  if (!policy.variations().SeedOf(VariationKind::kIo)) return nullptr;
  return std::make_unique<ShortIo>(session, policy);
}

}  // namespace flakerec
