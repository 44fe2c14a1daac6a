#include "recorder/record/model/signal_actions.h"

#include <csignal>

#include "recorder/os/proc.h"

namespace flakerec {
namespace {

constexpr uint64_t kDefault = 0;
constexpr uint64_t kIgnored = 1;

}  // namespace

SignalActions SignalActions::Inherited(ThreadId thread) {
  const uint64_t ignored = ReadStatusField(thread, "SigIgn", 16);
  SignalActions actions;
  for (int signal = 1; signal <= kernel::kLastSignal; ++signal) {
    if ((ignored & kernel::SignalBit(signal)) != 0) actions.actions_[signal].handler = kIgnored;
  }
  return actions;
}

void SignalActions::ResetHandlers() {
  for (kernel::SignalAction& action : actions_) {
    action = {action.handler == kIgnored ? kIgnored : kDefault};
  }
}

bool SignalActions::HasAsynchronousHandler() const {
  for (int signal = 1; signal <= kernel::kLastSignal; ++signal) {
    const bool is_own_doing = signal == SIGSEGV || signal == SIGBUS || signal == SIGILL ||
                              signal == SIGFPE || signal == SIGTRAP || signal == SIGABRT;
    if (!is_own_doing && DispositionOf(signal) == Disposition::kHandle) return true;
  }
  return false;
}

bool SignalActions::IsExplicitlyIgnored(int signal) const {
  return Get(signal).handler == kIgnored;
}

Disposition SignalActions::DispositionOf(int signal) const {
  if (Get(signal).handler == kIgnored) return Disposition::kIgnore;
  if (Get(signal).handler != kDefault) return Disposition::kHandle;
  switch (signal) {
    case SIGCHLD:
    case SIGCONT:
    case SIGURG:
    case SIGWINCH:
      return Disposition::kIgnore;
    case SIGSTOP:
    case SIGTSTP:
    case SIGTTIN:
    case SIGTTOU:
      return Disposition::kStop;
    default:
      return Disposition::kKill;
  }
}

uint64_t SignalActions::IgnoredSignals() const {
  uint64_t ignored = 0;
  for (int signal = 1; signal <= kernel::kLastSignal; ++signal) {
    if (DispositionOf(signal) == Disposition::kIgnore) ignored |= kernel::SignalBit(signal);
  }
  return ignored;
}

}  // namespace flakerec
