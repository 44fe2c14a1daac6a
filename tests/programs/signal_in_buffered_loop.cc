// Signals land inside buffered calls, and their handlers make buffered calls too. Each call still
// happens exactly once.
// buffered: write
// events: signal

#include "tests/support/program.h"

int handler_file;
int64_t calls = 0;

int main() {
  const int file = CreateFile("main", "");
  handler_file = CreateFile("handler", "");
  const auto hook = [](greg_t* registers) {
    WriteText(handler_file, "h");
    signals_seen.Add();
    Note("call %ld at %llx", calls, registers[REG_RIP]);
  };
  Ticks::Start(30, hook, 1000);
  for (; Ticks::running() || calls < 1000; ++calls) {
    WriteText(file, "m");
    CHECK_EQ(lseek(file, 0, SEEK_CUR), calls + 1);
  }
  Mask(SIG_BLOCK, SIGALRM);
  CHECK_EQ(lseek(handler_file, 0, SEEK_CUR), signals_seen.get());
}
