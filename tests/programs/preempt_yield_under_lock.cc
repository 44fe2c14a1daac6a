// A thread that yields only while it holds a mutex must not keep another from ever taking it.

#include "tests/support/program.h"

int main() {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  static bool ready = false;
  const Thread setter([] {
    usleep(1000);
    pthread_mutex_lock(&mutex);
    ready = true;
    pthread_mutex_unlock(&mutex);
  });
  int64_t polls = 0;
  for (bool is_done = false; !is_done; ++polls) {
    pthread_mutex_lock(&mutex);
    is_done = ready;
    sched_yield();
    pthread_mutex_unlock(&mutex);
  }
  Note("%ld polls", polls);
}
