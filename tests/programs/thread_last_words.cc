// What the kernel writes, or cannot write, as a thread leaves its memory.

#include "tests/support/program.h"

void ExitWithUnmappedWord() {
  Atomic id;
  pthread_t worker = {};
  const auto body = [](void* argument) -> void* {
    char* word = MapAnonymous(kPage);
    const int64_t own_id = syscall(SYS_set_tid_address, word);
    MUST(munmap(word, kPage));
    static_cast<Atomic*>(argument)->set(own_id);
    return nullptr;
  };
  CHECK_EQ(pthread_create(&worker, nullptr, body, &id), 0);
  while (id.get() == 0 || syscall(SYS_tgkill, getpid(), id.get(), 0) == 0) usleep(1000);
}

void ExecWithRobustMutex() {
  auto& mutex = MapShared<pthread_mutex_t>();
  pthread_mutexattr_t kind;
  pthread_mutexattr_init(&kind);
  pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
  pthread_mutex_init(&mutex, &kind);
  ExpectExit(Fork([&] {
    pthread_mutex_lock(&mutex);
    ExecSelf("done");
  }));
  CHECK_EQ(pthread_mutex_lock(&mutex), EOWNERDEAD);
}

void ExecWithSharedWord() {
  static pid_t word = 1;
  const auto body = [](void*) -> int { ExecSelf("done"); };
  ExpectExit(MUST(clone(body, MapAnonymous(kMegabyte) + kMegabyte,
                        CLONE_VM | CLONE_VFORK | CLONE_CHILD_CLEARTID | SIGCHLD, nullptr, nullptr,
                        nullptr, &word)));
  Note("the word holds %d", word);
}

int main(int argc, char** /*argv*/) {
  if (argc > 1) return 0;
  ExitWithUnmappedWord();
  ExecWithRobustMutex();
  ExecWithSharedWord();
}
