// Requests that write to memory, on a pipe and a terminal.

#include <termios.h>

#include "tests/support/program.h"

int main() {
  const Pipe pipe;
  WriteText(pipe.writer(), "four");
  int waiting = 0;
  MUST(ioctl(pipe.reader(), FIONREAD, &waiting));
  CHECK_EQ(waiting, 4);
  CHECK(!isatty(pipe.reader()));

  const int terminal = MUST(posix_openpt(O_RDWR | O_NOCTTY));
  MUST(unlockpt(terminal));
  termios modes = {};
  MUST(tcgetattr(terminal, &modes));
  winsize size = {24, 80, 0, 0};
  MUST(ioctl(terminal, TIOCSWINSZ, &size));
  size = {};
  MUST(ioctl(terminal, TIOCGWINSZ, &size));
  CHECK_EQ(size.ws_col, 80);
  int number = -1;
  MUST(ioctl(terminal, TIOCGPTN, &number));
  Note("terminal %d, modes %x", number, modes.c_lflag);
}
