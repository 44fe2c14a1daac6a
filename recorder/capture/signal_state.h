#pragma once

#include <csignal>
#include <cstdint>

// These use raw syscalls, because glibc hides signals 32 and 33.
namespace flakerec {

// The signals that the wrapper passes on to the test: all but SIGCHLD, those of job control and
// those that cannot be caught.
sigset_t ForwardedSignals();

// The signal state that the wrapper started with, and that the test must see.
class InheritedSignals {
 public:
  // Blocks SIGCHLD and the forwarded signals, and makes children waitable.
  static InheritedSignals TakeOver();

  void Restore() const;

 private:
  uint64_t mask_ = 0;
  bool child_signal_ignored_ = false;
};

// For the supervisor, which a terminal must not stop and a closed pipe or a file size limit must
// not kill.
void ShieldFromSignals();

// Ends this process by `signal`, with no core file.
[[noreturn]] void DieOfSignal(int signal);

}  // namespace flakerec
