// Threads that hand work to each other so often that the recorder switches them with no stop.
#pragma once

#include <linux/futex.h>
#include <sys/epoll.h>

#include "tests/support/files.h"
#include "tests/support/threads.h"

// Passes a token round some threads, in one of the ways that tests do.
class Relay {
 public:
  enum Way { kFutex, kYield, kRead, kPoll, kEpoll, kWayCount };
  static constexpr int kThreads = 3;

  explicit Relay(int way) : way_(way) {
    for (int thread = 0; thread < kThreads && way == kEpoll; ++thread) {
      epoll_event event = {EPOLLIN, {}};
      epolls_[thread] = MUST(epoll_create1(0));
      MUST(epoll_ctl(epolls_[thread], EPOLL_CTL_ADD, pipes_[thread].reader(), &event));
    }
    Give(0);
  }

  void Take(int self) {
    pollfd request = {pipes_[self].reader(), POLLIN, 0};
    epoll_event event;
    while (way_ == kPoll && poll(&request, 1, -1) != 1) CHECK_EQ(errno, EINTR);
    while (way_ == kEpoll && epoll_wait(epolls_[self], &event, 1, -1) != 1) CHECK_EQ(errno, EINTR);
    if (way_ >= kRead) return pipes_[self].Await();
    while (__atomic_exchange_n(&words_[self], 0, __ATOMIC_SEQ_CST) == 0) {
      if (way_ == kYield) sched_yield();
      if (way_ == kFutex) syscall(SYS_futex, &words_[self], FUTEX_WAIT_PRIVATE, 0, nullptr);
    }
  }

  void Give(int thread) {
    if (way_ >= kRead) return pipes_[thread].Post();
    __atomic_store_n(&words_[thread], 1, __ATOMIC_SEQ_CST);
    if (way_ == kFutex) syscall(SYS_futex, &words_[thread], FUTEX_WAKE_PRIVATE, 1);
  }

  // Calls `step` with the round's number each time that this thread has the token.
  template <typename Step>
  void Run(int self, int rounds, const Step& step) {
    for (int round = 0; round < rounds; ++round) {
      Take(self);
      step(round);
      Give((self + 1) % kThreads);
    }
  }

 private:
  int way_;
  int words_[kThreads] = {};
  int epolls_[kThreads] = {};
  Pipe pipes_[kThreads];
};
