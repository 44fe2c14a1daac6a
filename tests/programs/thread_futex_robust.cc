// The kernel marks the robust mutexes of a thread that exits, and of a process that is killed.

#include "tests/support/program.h"

void Recover(pthread_mutex_t* mutex) {
  CHECK_EQ(pthread_mutex_lock(mutex), EOWNERDEAD);
  Note("word %x", mutex->__data.__lock);
  CHECK_EQ(pthread_mutex_consistent(mutex), 0);
  CHECK_EQ(pthread_mutex_unlock(mutex), 0);
}

int main() {
  auto* mutex = &MapShared<pthread_mutex_t>();
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  CHECK_EQ(pthread_mutex_init(mutex, &attributes), 0);
  const Pipe locked;
  const auto lock = [&] {
    CHECK_EQ(pthread_mutex_lock(mutex), 0);
    locked.Post();
  };

  Thread(lock).Join();
  locked.Await();
  Recover(mutex);

  const Thread exits_with_waiter([&] {
    lock();
    AwaitBlocked(getpid());
  });
  locked.Await();
  Recover(mutex);

  const pid_t child = Fork([&] {
    lock();
    PauseForever();
  });
  locked.Await();
  MUST(kill(child, SIGKILL));
  Recover(mutex);
  ExpectDeath(child, SIGKILL);
}
