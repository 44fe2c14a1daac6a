// The process lives on after its leader, whose /proc entry no longer shows memory.
// expect: exit 23

#include "tests/support/program.h"

pthread_t leader;

void* Outlive(void* /*unused*/) {
  CHECK_EQ(pthread_join(leader, nullptr), 0);
  AwaitState(getpid(), 'Z');
  Note("page %lx", Hash(MapRandomBytes(kPage), kPage));
  Compete(4, [](int) {});
  ExpectExit(Fork([] {}));
  exit(23);
}

int main() {
  leader = pthread_self();
  pthread_t survivor = {};
  CHECK_EQ(pthread_create(&survivor, nullptr, Outlive, nullptr), 0);
  pthread_exit(nullptr);
}
