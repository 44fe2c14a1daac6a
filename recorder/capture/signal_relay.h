#pragma once

#include <sys/types.h>

#include <csignal>
#include <cstdint>
#include <deque>
#include <optional>

// The wrapper process tells the supervisor of every signal it gets. One that was sent to the whole
// process group has reached the test already, and the supervisor too: the kernel signals a group's
// newest members first, so the supervisor has its own copy before the wrapper's report.
namespace flakerec {

// Carries the reports, and also says that the wrapper is gone. As the highest signal, it is the
// last to be dequeued.
inline constexpr int kRelaySignal = 64;

struct SentSignal {
  int signal = 0;
  pid_t sender = 0;  // 0 for the kernel, or from outside the pid namespace.
  bool operator==(const SentSignal&) const = default;
};

void RelaySignal(pid_t supervisor, SentSignal sent);

// What the wrapper got, if `info` is a report from it.
std::optional<SentSignal> RelayedSignal(const siginfo_t& info, pid_t wrapper);

// The supervisor's own copies of signals, until the wrapper reports the same.
class GroupSignals {
 public:
  void Note(SentSignal sent, int64_t now_nanoseconds);
  // Whether the supervisor got this signal too. Each copy answers once.
  bool Claim(SentSignal sent, int64_t now_nanoseconds);

 private:
  struct Copy {
    SentSignal sent;
    int64_t nanoseconds = 0;
  };

  void ForgetOldCopies(int64_t now_nanoseconds);

  std::deque<Copy> copies_;
};

}  // namespace flakerec
