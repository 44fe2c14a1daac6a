#pragma once

#include "tests/support/atomic.h"
#include "tests/support/check.h"
#include "tests/support/processes.h"

inline void Handle(int signal, void (*handler)(int), int flags = 0) {
  struct sigaction action = {};
  action.sa_handler = handler;
  action.sa_flags = flags;
  MUST(sigaction(signal, &action, nullptr));
}

inline void Handle(int signal, void (*handler)(int, siginfo_t*, void*), int flags = 0) {
  struct sigaction action = {};
  action.sa_sigaction = handler;
  action.sa_flags = flags | SA_SIGINFO;
  MUST(sigaction(signal, &action, nullptr));
}

// How many signals `CountSignal` has handled.
inline Atomic signals_seen;
inline void CountSignal(int /*signal*/) { signals_seen.Add(); }

inline greg_t* RegistersOf(void* context) {
  return static_cast<ucontext_t*>(context)->uc_mcontext.gregs;
}

template <typename... Signals>
sigset_t SetOf(Signals... signals) {
  sigset_t set;
  sigemptyset(&set);
  (sigaddset(&set, signals), ...);
  return set;
}

// `how` is SIG_BLOCK or SIG_UNBLOCK.
template <typename... Signals>
void Mask(int how, Signals... signals) {
  const sigset_t set = SetOf(signals...);
  CHECK_EQ(pthread_sigmask(how, &set, nullptr), 0);
}

inline bool IsBlocked(int signal) {
  sigset_t set;
  CHECK_EQ(pthread_sigmask(SIG_BLOCK, nullptr, &set), 0);
  return sigismember(&set, signal) == 1;
}

inline void UseAlternateStack(void* base, size_t size) {
  const stack_t stack = {.ss_sp = base, .ss_flags = 0, .ss_size = size};
  MUST(sigaltstack(&stack, nullptr));
}

// Forks a child that sends one signal as soon as this process blocks.
inline pid_t SignalWhenBlocked(int signal) {
  return Fork([signal, parent = getpid()] {
    AwaitBlocked(parent);
    MUST(kill(parent, signal));
  });
}

// A bounded series of timer signals. The handler ends it, so that a program finishes even where
// handling a signal takes longer than the period.
class Ticks {
 public:
  using Hook = void (*)(greg_t* registers);

  static void Start(int count, Hook hook = nullptr, int period_microseconds = 2000, int flags = 0) {
    remaining_.set(count);
    hook_ = hook;
    Handle(SIGALRM, OnTick, SA_RESTART | flags);
    SetPeriod(period_microseconds);
  }

  static bool running() { return remaining_.get() > 0; }

 private:
  static void SetPeriod(int microseconds) {
    const timeval period = {microseconds / 1'000'000, microseconds % 1'000'000};
    const itimerval timer = {period, period};
    MUST(setitimer(ITIMER_REAL, &timer, nullptr));
  }

  static void OnTick(int /*signal*/, siginfo_t* /*info*/, void* context) {
    if (hook_ != nullptr) hook_(RegistersOf(context));
    if (remaining_.Add(-1) == 1) SetPeriod(0);
  }

  static inline Atomic remaining_;
  static inline Hook hook_;
};
