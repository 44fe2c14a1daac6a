#include <poll.h>
#include <sys/epoll.h>
#include <sys/socket.h>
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

// A call that moves data through a socket.
struct Transfer {
  bool is_read = false;
  uint64_t flags = 0;
  std::vector<iovec> pieces = {};  // Empty if it has one buffer, and no list.
  uint64_t size = 0;
};

std::optional<Transfer> TransferOf(const Task& task, const Call& call) {
  constexpr uint64_t kMostPieces = 64;  // Their copy must fit in the recorder's memory.
  const syscalls::Arguments& arguments = call.arguments;
  const auto of_list = [&](Transfer transfer, uint64_t list, uint64_t count) {
    for (uint64_t index = 0; index < count && count <= kMostPieces; ++index) {
      transfer.pieces.push_back(task.memory().Load<iovec>(list + index * sizeof(iovec)));
      transfer.size += std::min<uint64_t>(transfer.pieces.back().iov_len, INT32_MAX);
    }
    return transfer;
  };
  switch (call.number) {
    case SYS_read:
    case SYS_write:
      return Transfer{call.number == SYS_read, 0, {}, arguments[2]};
    case SYS_recvfrom:
    case SYS_sendto:
      return Transfer{call.number == SYS_recvfrom, arguments[3], {}, arguments[2]};
    case SYS_readv:
    case SYS_writev:
      return of_list({call.number == SYS_readv}, arguments[1], arguments[2]);
    case SYS_recvmsg:
    case SYS_sendmsg: {
      const auto message = task.memory().Load<msghdr>(arguments[1]);
      // Linux sends a short message that carries descriptors whole, and protocols rely on that.
      if (call.number == SYS_sendmsg && message.msg_controllen != 0) return std::nullopt;
      return of_list({call.number == SYS_recvmsg, arguments[2]},
                     reinterpret_cast<uint64_t>(message.msg_iov), message.msg_iovlen);
    }
    default:
      return std::nullopt;
  }
}

// The kernel gets a copy of the list, since the program may look at its own.
void ShortenSend(const Task& task, Call& call, std::vector<iovec> pieces, uint64_t size) {
  const Address list = kInjectionData + sizeof(msghdr);
  for (size_t index = 0; index < pieces.size(); ++index) {
    pieces[index].iov_len = std::min(pieces[index].iov_len, size);
    size -= pieces[index].iov_len;
    task.memory().Store(list + index * sizeof(iovec), pieces[index]);
  }
  call.kernel_arguments[1] = list.value();
  // It returns at once, and no other thread may replace the copy before that.
  call.blocks = false;
  if (call.number != SYS_sendmsg) return;
  auto message = task.memory().Load<msghdr>(call.arguments[1]);
  message.msg_iov = reinterpret_cast<iovec*>(list.value());
  task.memory().Store(kInjectionData, message);
  call.kernel_arguments[1] = kInjectionData.value();
}

// From the entry of a call that has been cut short until its exit.
struct Cut {
  uint64_t size = 0;
  uint64_t whole_size = 0;
};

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
      session_.TraceCalls({SYS_read, SYS_recvfrom, SYS_write, SYS_sendto, SYS_readv, SYS_writev,
                           SYS_recvmsg, SYS_sendmsg});
    if (call.number == SYS_epoll_ctl &&
        (task.memory().Load<uint32_t>(call.arguments[3]) & EPOLLET) != 0) {
      // A short transfer would tell the test that an edge is to come.
      if (has_shortened_) policy_.variations().NoteUnfit(VariationKind::kIo);
      is_edge_triggered_ = true;
    }
    task.state<Cut>() = {};
    if (is_edge_triggered_ || shortened_ == kMostShortened) return;
    const std::optional<Transfer> transfer = TransferOf(task, call);
    if (!transfer || !MayShorten(task, call, *transfer)) return;
    const std::optional<uint64_t> bits = policy_.variations().NextChance(VariationKind::kIo);
    Random random(bits.value_or(0));
    if (!bits || !random.Chance(0.5)) return;
    const uint64_t size = random.Between(1, std::min<int64_t>(transfer->size, INT32_MAX) - 1);
    task.state<Cut>() = {size, transfer->size};
    ++shortened_;
    if (transfer->pieces.empty()) {
      call.kernel_arguments[2] = size;
    } else if (transfer->is_read) {
      call.most_bytes = size;
    } else {
      ShortenSend(task, call, transfer->pieces, size);
    }
  }

  void OnCallExit(Task& task, Call& call, int64_t result) override {
    if (call.number == SYS_epoll_wait || call.number == SYS_epoll_pwait)
      return Shuffle(task, Address(call.arguments[1]), result);
    const Cut cut = std::exchange(task.state<Cut>(), {});
    if (result <= 0 || static_cast<uint64_t>(result) != cut.size) return;
    has_shortened_ = true;
    NoteVaried(VariationKind::kIo, task,
               SyscallName(call.number) + " on a stream socket was cut short, to " +
                   std::to_string(result) + " of " + std::to_string(cut.whole_size) + " bytes");
  }

 private:
  // A large transfer in tiny pieces would take very long.
  static constexpr int kMostShortened = 500;

  static bool MayShorten(Task& task, Call& call, const Transfer& transfer) {
    if (transfer.size < 2 || transfer.size > INT64_MAX || call.stream ||
        call.origin == Call::Origin::kEntryStop ||
        (transfer.flags & ~uint64_t{MSG_DONTWAIT | MSG_NOSIGNAL | MSG_CMSG_CLOEXEC}) != 0)
      return false;
    // Linux splits so short a write only as a socket fills up, and tests send such words as
    // signals. Cutting them failed ten of libuv's steady tests.
    constexpr uint64_t kLongestWord = 8;
    const auto descriptor = static_cast<int>(call.arguments[0]);
    if ((!transfer.is_read && transfer.size <= kLongestWord) ||
        SocketInode(task.id(), descriptor) == 0)
      return false;
    // A send that blocks takes all.
    if (!transfer.is_read && WaitsForDescriptor(task.id(), call)) return false;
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
