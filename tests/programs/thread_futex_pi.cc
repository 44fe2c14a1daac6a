// The kernel writes thread ids into a contended priority-inheritance mutex.

#include "tests/support/program.h"

int main() {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
  pthread_mutex_t mutex;
  CHECK_EQ(pthread_mutex_init(&mutex, &attributes), 0);
  int count = 0;
  uint64_t words = 0;
  RunThreads(3, [&](int) {
    for (int i = 0; i < 15; ++i) {
      CHECK_EQ(pthread_mutex_lock(&mutex), 0);
      const int before = count;
      usleep(100);
      count = before + 1;
      words = Mix(words, __atomic_load_n(&mutex.__data.__lock, __ATOMIC_RELAXED));
      CHECK_EQ(pthread_mutex_unlock(&mutex), 0);
    }
  });
  CHECK_EQ(count, 45);
  Note("words %lx", words);
}
