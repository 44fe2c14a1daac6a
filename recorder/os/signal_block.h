#pragma once

#include <csignal>
#include <initializer_list>

namespace flakerec {

// Blocks signals for as long as it lives.
class SignalBlock {
 public:
  SignalBlock(std::initializer_list<int> signals) {
    sigemptyset(&signals_);
    for (const int signal : signals) sigaddset(&signals_, signal);
    sigprocmask(SIG_BLOCK, &signals_, &old_mask_);
  }
  SignalBlock(const SignalBlock&) = delete;
  SignalBlock& operator=(const SignalBlock&) = delete;
  ~SignalBlock() { sigprocmask(SIG_SETMASK, &old_mask_, nullptr); }

  const sigset_t& signals() const { return signals_; }
  const sigset_t& old_mask() const { return old_mask_; }

 private:
  sigset_t signals_{};
  sigset_t old_mask_{};
};

}  // namespace flakerec
