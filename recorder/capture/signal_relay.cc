#include "recorder/capture/signal_relay.h"

#include <algorithm>
#include <bit>

namespace flakerec {

void RelaySignal(pid_t supervisor, SentSignal sent) {
  sigqueue(supervisor, kRelaySignal, std::bit_cast<sigval>(sent));
}

std::optional<SentSignal> RelayedSignal(const siginfo_t& info, pid_t wrapper) {
  if (info.si_signo != kRelaySignal || info.si_code != SI_QUEUE || info.si_pid != wrapper) {
    return std::nullopt;
  }
  return std::bit_cast<SentSignal>(info.si_value);
}

void GroupSignals::Note(SentSignal sent, int64_t now_nanoseconds) {
  ForgetOldCopies(now_nanoseconds);
  copies_.push_back({sent, now_nanoseconds});
}

bool GroupSignals::Claim(SentSignal sent, int64_t now_nanoseconds) {
  ForgetOldCopies(now_nanoseconds);
  const auto found = std::find_if(copies_.begin(), copies_.end(),
                                  [&](const Copy& copy) { return copy.sent == sent; });
  if (found == copies_.end()) return false;
  copies_.erase(found);
  return true;
}

// A copy is never claimed if the wrapper's own merged with an earlier one that was still pending.
void GroupSignals::ForgetOldCopies(int64_t now_nanoseconds) {
  // Ample for the wrapper's report, even on a busy machine.
  constexpr int64_t kLifetimeNanoseconds = 2'000'000'000;
  while (!copies_.empty() && now_nanoseconds - copies_.front().nanoseconds > kLifetimeNanoseconds) {
    copies_.pop_front();
  }
}

}  // namespace flakerec
