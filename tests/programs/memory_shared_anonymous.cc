// Anonymous shared memory carries data and a semaphore across fork, and a syscall writes into it.

#include <semaphore.h>

#include "tests/support/program.h"

struct Mailbox {
  sem_t filled;
  sem_t emptied;
  uint64_t value;
  uint64_t complement;
};

int main() {
  auto& mailbox = MapShared<Mailbox>();
  MUST(sem_init(&mailbox.filled, 1, 0));
  MUST(sem_init(&mailbox.emptied, 1, 1));
  const pid_t child = Fork([&] {
    for (int i = 0; i < 10; ++i) {
      MUST(sem_wait(&mailbox.emptied));
      CHECK_EQ(getrandom(&mailbox.value, 8, 0), 8);
      mailbox.complement = ~mailbox.value;
      MUST(sem_post(&mailbox.filled));
    }
  });
  for (int i = 0; i < 10; ++i) {
    MUST(sem_wait(&mailbox.filled));
    CHECK_EQ(mailbox.value, ~mailbox.complement);
    Note("got %lx", mailbox.value);
    MUST(sem_post(&mailbox.emptied));
  }
  ExpectExit(child);
}
