// Address-space randomisation stays as it is, since some flakes depend on addresses.

#include <sys/personality.h>

#include "tests/support/program.h"

int main(int argc, char** argv) {
  if (argc > 1) {
    CHECK_EQ(write(STDIN_FILENO, &argv, sizeof argv), sizeof argv);
    return 0;
  }
  const Pipe pipe;
  bool varies = false;
  uintptr_t stacks[4] = {};
  for (uintptr_t& stack : stacks) {
    ExpectExit(Fork([&] {
      MUST(dup2(pipe.writer(), STDIN_FILENO));
      ExecSelf("report");
    }));
    CHECK_EQ(read(pipe.reader(), &stack, sizeof stack), sizeof stack);
    varies |= stack != stacks[0];
    Note("stack at %lx", stack);
  }
  char setting = 0;
  CHECK_EQ(read(MUST(open("/proc/sys/kernel/randomize_va_space", O_RDONLY)), &setting, 1), 1);
  CHECK_EQ(varies, setting != '0');
  CHECK_EQ(personality(0xffffffff) & ADDR_NO_RANDOMIZE, 0);
}
