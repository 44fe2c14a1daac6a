// A process ends through `exit` rather than `exit_group`, with one thread and with two.
// expect: exit 6

#include "tests/support/program.h"

int main() {
  ExpectExit(Fork([] { syscall(SYS_exit, 5); }), 5);
  const Thread last([] {
    AwaitState(getpid(), 'Z');
    Note("%d is the last", gettid());
    syscall(SYS_exit, 6);
  });
  syscall(SYS_exit, 6);
}
