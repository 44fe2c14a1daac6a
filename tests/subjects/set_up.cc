// Usage: set_up WAY RUNS
// Does something before its first call that a fork might get wrong, and adds a line to ./runs that
// tells which exec it has come from. It fails once there are that many lines.

#include <sys/auxv.h>
#include <x86intrin.h>

#include "tests/support/program.h"

// Another thread must find it abandoned, which takes the thread's id and its robust list.
void DieHoldingMutex() {
  static pthread_mutex_t mutex;
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  pthread_mutex_init(&mutex, &attributes);
  pthread_mutex_lock(&mutex);
  const auto inherit = [](void* /*nothing*/) -> void* {
    _exit(pthread_mutex_lock(&mutex) == EOWNERDEAD ? 0 : 2);
  };
  pthread_t heir;
  CHECK_EQ(pthread_create(&heir, nullptr, inherit, nullptr), 0);
  syscall(SYS_exit, 0);
}

void CallHoldingLock(bool is_mutex) {
  pthread_mutex_t mutex = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
  pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
  CHECK_EQ(is_mutex ? pthread_mutex_lock(&mutex) : pthread_rwlock_wrlock(&lock), 0);
  getppid();
  CHECK_EQ(is_mutex ? pthread_mutex_unlock(&mutex) : pthread_rwlock_unlock(&lock), 0);
  CHECK_EQ(pthread_rwlock_trywrlock(&lock), 0);
}

// Each run undoes what the last has done.
void ToggleFile() {
  if (access("marker", F_OK) == 0) {
    MUST(unlink("marker"));
  } else {
    MUST(open("marker", O_CREAT | O_EXCL, 0600));
  }
}

int main(int argc, char** argv) {
  CHECK_EQ(argc, 3);
  const auto is = [&](const char* way) { return strcmp(argv[1], way) == 0; };
  if (is("mutex") || is("rwlock")) CallHoldingLock(is("mutex"));
  if (is("file")) ToggleFile();
  const unsigned long long first_reading = is("timestamp") ? __rdtsc() : 0;
  const int runs = MUST(open("runs", O_WRONLY | O_CREAT | O_APPEND, 0600));
  const auto* exec_bytes = reinterpret_cast<const uint64_t*>(getauxval(AT_RANDOM));
  const int line = dprintf(runs, "%016lx %016llx\n", *exec_bytes, first_reading);
  CHECK(lseek(runs, 0, SEEK_CUR) / line < strtol(argv[2], nullptr, 10));
  if (is("robust")) DieHoldingMutex();
}
