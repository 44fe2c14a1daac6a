#include "recorder/os/prompt_waking.h"

#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdint>

#include "recorder/os/clock.h"

namespace flakerec {

void AskForPromptWaking() {
  prctl(PR_SET_TIMERSLACK, kMicrosecond);
  // The kernel's sched_attr, whose header clashes with glibc's.
  struct {
    uint32_t size, policy;
    uint64_t flags;
    int32_t nice;
    uint32_t priority;
    uint64_t runtime, deadline, period;
  } attributes{};
  if (syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) != 0 ||
      attributes.policy != SCHED_OTHER)
    return;
  // From Linux 6.12, a thread with a shorter slice preempts one with a longer.
  attributes.runtime = 100 * kMicrosecond;
  syscall(SYS_sched_setattr, 0, &attributes, 0);
}

}  // namespace flakerec
