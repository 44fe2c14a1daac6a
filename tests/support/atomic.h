#pragma once

#include <stdint.h>

// A number shared between threads, processes or signal handlers.
class Atomic {
 public:
  int64_t get() const { return __atomic_load_n(&value_, __ATOMIC_SEQ_CST); }
  void set(int64_t value) { __atomic_store_n(&value_, value, __ATOMIC_SEQ_CST); }

  // Both return the old value.
  int64_t Add(int64_t amount = 1) { return __atomic_fetch_add(&value_, amount, __ATOMIC_SEQ_CST); }
  int64_t Exchange(int64_t value) { return __atomic_exchange_n(&value_, value, __ATOMIC_SEQ_CST); }

  // Waits with no syscall, so that only preemption lets another thread in. Returns the turns taken.
  int64_t SpinUntil(int64_t least) const {
    int64_t turns = 0;
    while (get() < least) ++turns;
    return turns;
  }

 private:
  int64_t value_ = 0;
};
