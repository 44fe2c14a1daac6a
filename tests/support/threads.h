#pragma once

#include "tests/support/atomic.h"
#include "tests/support/check.h"

// Runs `body` on a new thread, and joins it at the end of the scope.
template <typename Body>
class Thread {
 public:
  explicit Thread(Body body) : body_(body) {
    CHECK_EQ(pthread_create(&handle_, nullptr, Start, this), 0);
  }
  Thread(const Thread&) = delete;
  Thread& operator=(const Thread&) = delete;
  ~Thread() {
    if (!joined_) Join();
  }

  void* Join() {
    void* result = nullptr;
    CHECK_EQ(pthread_join(handle_, &result), 0);
    joined_ = true;
    return result;
  }

  pthread_t handle() const { return handle_; }

  // The kernel's id for the thread, once it has started.
  pid_t AwaitId() const {
    while (id_.get() == 0) sched_yield();
    return static_cast<pid_t>(id_.get());
  }

 private:
  static void* Start(void* self) {
    auto* thread = static_cast<Thread*>(self);
    thread->id_.set(gettid());
    thread->body_();
    return nullptr;
  }

  Body body_;
  pthread_t handle_ = {};
  Atomic id_;
  bool joined_ = false;
};

// Runs `body(0)` to `body(count - 1)` at once, a thread each.
template <typename Body>
void RunThreads(int count, const Body& body) {
  if (count == 0) return;
  const Thread last([&] { body(count - 1); });
  RunThreads(count - 1, body);
}

// Runs `step` in a loop on two threads until they have overtaken each other `handovers` times.
// Nothing here makes a syscall, so a recorder must preempt inside the loop.
template <typename Step>
void Compete(int handovers, const Step& step) {
  Atomic turn;
  RunThreads(2, [&](int self) {
    int64_t steps = 0;
    for (int64_t now = 0; now < handovers; now = turn.get(), ++steps) {
      if (now % 2 == self) turn.Add();
      step(self);
    }
    Note("thread %d took %ld steps", self, steps);
  });
}
