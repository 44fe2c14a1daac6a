// Raw futex operations, including the one that writes to a second word.

#include <linux/futex.h>

#include "tests/support/program.h"

int64_t Futex(int* word, int operation, int value, int64_t second_value = 0, int* other = nullptr,
              int third_value = 0) {
  return syscall(SYS_futex, word, operation, value, second_value, other, third_value);
}

int main() {
  int word = 1;
  int other = 10;
  CHECK_FAILS(Futex(&word, FUTEX_WAIT_PRIVATE, 0), EAGAIN);
  const timespec brief = {0, 1000};
  CHECK_FAILS(syscall(SYS_futex, &word, FUTEX_WAIT, 1, &brief), ETIMEDOUT);
  const int add_five = FUTEX_OP(FUTEX_OP_ADD, 5, FUTEX_OP_CMP_EQ, 0);
  CHECK_EQ(Futex(&word, FUTEX_WAKE_OP_PRIVATE, 1, 1, &other, add_five), 0);
  CHECK_EQ(other, 15);

  const Thread waiter([&] { CHECK_EQ(Futex(&word, FUTEX_WAIT_PRIVATE, 1), 0); });
  int tries = 1;
  while (MUST(Futex(&word, FUTEX_CMP_REQUEUE_PRIVATE, 0, 1, &other, 1)) == 0) {
    ++tries;
    usleep(100);
  }
  CHECK_EQ(Futex(&word, FUTEX_WAKE_PRIVATE, 1), 0);
  CHECK_EQ(Futex(&other, FUTEX_WAKE_PRIVATE, 1), 1);
  Note("requeued at try %d", tries);
}
