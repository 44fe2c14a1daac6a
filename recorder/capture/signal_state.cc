#include "recorder/capture/signal_state.h"

#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstring>
#include <initializer_list>

namespace flakerec {
namespace {

constexpr uint64_t Bit(int signal) { return uint64_t{1} << (signal - 1); }

constexpr uint64_t kForwarded = ~(Bit(SIGKILL) | Bit(SIGSTOP) | Bit(SIGCHLD) | Bit(SIGCONT) |
                                  Bit(SIGTSTP) | Bit(SIGTTIN) | Bit(SIGTTOU));

struct KernelSignalAction {
  sighandler_t handler = SIG_DFL;
  uint64_t flags = 0;
  uint64_t restorer = 0;
  uint64_t mask = 0;
};

// Both return the old setting.
sighandler_t SetDisposition(int signal, sighandler_t handler) {
  const KernelSignalAction action{handler};
  KernelSignalAction old;
  syscall(SYS_rt_sigaction, signal, &action, &old, sizeof action.mask);
  return old.handler;
}

uint64_t ChangeMask(int how, uint64_t mask) {
  uint64_t old = 0;
  syscall(SYS_rt_sigprocmask, how, &mask, &old, sizeof mask);
  return old;
}

}  // namespace

sigset_t ForwardedSignals() {
  sigset_t set{};
  memcpy(&set, &kForwarded, sizeof kForwarded);
  return set;
}

InheritedSignals InheritedSignals::TakeOver() {
  InheritedSignals inherited;
  inherited.mask_ = ChangeMask(SIG_BLOCK, kForwarded | Bit(SIGCHLD));
  inherited.child_signal_ignored_ = SetDisposition(SIGCHLD, SIG_DFL) == SIG_IGN;
  return inherited;
}

void InheritedSignals::Restore() const {
  if (child_signal_ignored_) SetDisposition(SIGCHLD, SIG_IGN);
  ChangeMask(SIG_SETMASK, mask_);
}

void ShieldFromSignals() {
  for (const int signal : {SIGPIPE, SIGXFSZ, SIGTSTP, SIGTTIN, SIGTTOU}) {
    SetDisposition(signal, SIG_IGN);
  }
}

void DieOfSignal(int signal) {
  // A core size limit of zero would not stop a core_pattern that is a pipe.
  prctl(PR_SET_DUMPABLE, 0);
  SetDisposition(signal, SIG_DFL);
  ChangeMask(SIG_UNBLOCK, Bit(signal));
  kill(getpid(), signal);
  // The first process of a pid namespace is immune to its own signals.
  _exit(128 + signal);
}

}  // namespace flakerec
