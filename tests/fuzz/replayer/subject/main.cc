// A short run with many kinds of event and effect, for the replayer's fuzzer to start from.

#include <pthread.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>

constexpr size_t kPage = 4096;

struct Counter {
  volatile int started;
  volatile int value;
} counter;

void* Count(void* /*argument*/) {
  pthread_setname_np(pthread_self(), "counter");
  counter.started = 1;
  while (counter.started == 1) counter.value = counter.value + 1;
  return nullptr;
}

void UseMappings() {
  const int file = memfd_create("shared", 0);
  ftruncate(file, kPage);
  auto* shared =
      static_cast<char*>(mmap(nullptr, kPage, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
  write(file, "text", 4);
  ftruncate(file, 2 * kPage);
  shared = static_cast<char*>(mremap(shared, kPage, 2 * kPage, MREMAP_MAYMOVE));
  if (fork() == 0) _exit(shared[1] = 'E');
  wait(nullptr);
  puts(shared);
  madvise(shared, kPage, MADV_DONTFORK);
  mprotect(shared, kPage, PROT_READ);
  munmap(shared + kPage, kPage);
}

int main() {
  setvbuf(stdout, nullptr, _IONBF, 0);
  for (int round = 0; round < 4; ++round) {
    unsigned random = 0;
    getrandom(&random, sizeof random, 0);
    printf("%x %llx\n", random, __builtin_ia32_rdtsc());
  }
  UseMappings();
  signal(SIGUSR1, [](int) { counter.value = 1; });
  raise(SIGUSR1);
  pthread_t thread{};
  pthread_create(&thread, nullptr, Count, nullptr);
  while (counter.started == 0) {
  }
  counter.started = 2;
  pthread_join(thread, nullptr);
  __builtin_trap();
}
