#include "recorder/os/call_approver.h"

#include <linux/seccomp.h>
#include <poll.h>
#include <sys/ioctl.h>

#include <utility>

namespace flakerec {

CallApprover::CallApprover(Descriptor listener)
    : listener_(std::move(listener)), thread_([this] { Serve(); }) {}

bool CallApprover::is_needed() const {
  pollfd state{listener_.get(), 0, 0};
  return poll(&state, 1, 0) == 0;
}

void CallApprover::Serve() const {
  for (pollfd state{listener_.get(), POLLIN, 0}; (state.revents & (POLLHUP | POLLNVAL)) == 0;) {
    seccomp_notif call{};
    if (poll(&state, 1, -1) != 1 || (state.revents & POLLIN) == 0 ||
        ioctl(listener_.get(), SECCOMP_IOCTL_NOTIF_RECV, &call) != 0) {
      continue;
    }
    seccomp_notif_resp answer{call.id, 0, 0, SECCOMP_USER_NOTIF_FLAG_CONTINUE};
    ioctl(listener_.get(), SECCOMP_IOCTL_NOTIF_SEND, &answer);
  }
}

}  // namespace flakerec
