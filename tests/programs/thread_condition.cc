// Producers and a consumer hand values over with a mutex and a condition.

#include "tests/support/program.h"

pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
int slot = 0;

// Waits until the slot is free for a value, or filled for 0, and swaps.
int Swap(int value) {
  pthread_mutex_lock(&mutex);
  while ((slot == 0) == (value == 0)) pthread_cond_wait(&changed, &mutex);
  const int old = slot;
  slot = value;
  pthread_cond_broadcast(&changed);
  pthread_mutex_unlock(&mutex);
  return old;
}

int main() {
  constexpr int kEach = 25;
  int sum = 0;
  uint64_t order = 0;
  RunThreads(4, [&](int index) {
    for (int i = 0; index > 0 && i < kEach; ++i) Swap(index);
    for (int i = 0; index == 0 && i < 3 * kEach; ++i) {
      const int value = Swap(0);
      sum += value;
      order = Mix(order, value);
    }
  });
  CHECK_EQ(sum, 6 * kEach);
  Note("order %lx", order);

  timespec deadline = {};
  MUST(clock_gettime(CLOCK_REALTIME, &deadline));
  pthread_mutex_lock(&mutex);
  CHECK_EQ(pthread_cond_timedwait(&changed, &mutex, &deadline), ETIMEDOUT);
}
