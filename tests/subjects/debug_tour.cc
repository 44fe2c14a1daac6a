// Usage: debug_tour [spin]
// Does a little of everything that a debugger must follow. The tests name its lines by their
// comments.
// build: -O0 -g

#include <dlfcn.h>

#include "tests/support/program.h"

thread_local int own_number = 7;
volatile int handled = 0;
volatile int64_t turns = 0;
uint32_t random_word = 0;
int* shared_word = nullptr;

int Twice(int number) {
  return 2 * number;  // doubles
}

void NoteSignal(int signal) {
  handled = signal;  // handles
}

void Work(int index) {
  if (index == 0) CHECK_EQ(pthread_setname_np(pthread_self(), "a<b"), 0);
  own_number = 100 + index;  // works
}

void Compute() {
  for (turns = 0; turns < 30'000'000;) {
    turns = turns + 1;  // computes
  }
  Note("computed");  // has computed
}

void ShareWithChild() {
  shared_word = reinterpret_cast<int*>(MapAnonymous(kPage, MAP_SHARED));
  MUST(madvise(MapAnonymous(kPage), kPage, MADV_DONTFORK));
  *shared_word = 1;  // shares
  ExpectExit(Fork([] {
    *shared_word = 2;  // is the child
  }));
}

int main(int argc, char** /*argv*/) {
  int sum = 0;  // starts
  for (int index = 0; index < 5; ++index) {
    sum += Twice(index);  // sums
  }
  for (int count = 0; count < 5; ++count) {
    MUST(syscall(SYS_getrandom, &random_word, sizeof random_word, 0));  // draws
    Note("drew %u", random_word);
  }
  Handle(SIGUSR1, NoteSignal);
  raise(SIGUSR1);
  RunThreads(2, Work);
  Atomic is_named;
  Thread named([&] {
    while (is_named.get() == 0) sched_yield();
    Work(2);
  });
  CHECK_EQ(pthread_setname_np(named.handle(), "by another"), 0);
  is_named.set(1);
  named.Join();
  auto* root = reinterpret_cast<double (*)(double)>(dlsym(dlopen("libm.so.6", RTLD_NOW), "cbrt"));
  Note("root %f", root(27));
  ShareWithChild();
  Compute();
  if (argc > 1) SpinForever();
  return sum;  // ends
}
