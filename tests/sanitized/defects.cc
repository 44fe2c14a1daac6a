// Usage: defects NAME
// Has the defect of that name, if there is one. tests/scenarios/sanitizers_test.py builds it.

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int raced = 0;
int* volatile block = nullptr;

void* Increment(void* /*unused*/) {
  ++raced;
  return nullptr;
}

int main(int argc, char** argv) {
  const auto is = [&](const char* name) { return strcmp(argv[1], name) == 0; };
  pthread_t threads[2];
  for (pthread_t& thread : threads) {
    pthread_create(&thread, nullptr, Increment, nullptr);
    if (!is("race")) pthread_join(thread, nullptr);
  }
  for (const pthread_t thread : threads) {
    if (is("race")) pthread_join(thread, nullptr);
  }
  for (int count = 0; count < 20; ++count) {
    block = static_cast<int*>(calloc(2, sizeof(int)));
    if (is("overflow")) raced = block[argc];
    if (!is("leak")) free(block);
  }
  if (is("undefined")) raced = 1 << (argc * 20);
  printf("process %d has %p\n", getpid(), static_cast<void*>(block));
}
