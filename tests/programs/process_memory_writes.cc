// A process's memory is written by its id: through /proc, and with process_vm_writev.

#include "tests/support/program.h"

void WriteThrough(int memory, const void* address, int64_t value) {
  CHECK_EQ(pwrite(memory, &value, sizeof value, reinterpret_cast<off_t>(address)), sizeof value);
}

int main() {
  // Often enough for the calls to be buffered, and to a page that the process cannot write.
  char* constant = MapAnonymous(kPage, MAP_PRIVATE, PROT_READ);
  const int own = MUST(openat(MUST(open("/proc/self", O_PATH)), "mem", O_WRONLY));
  for (int round = 1; round < 5; ++round) {
    WriteThrough(own, constant, round);
    Note("constant %d", Peek(constant));
    MUST(lseek(own, reinterpret_cast<off_t>(constant + 100), SEEK_SET));
    WriteText(own, round % 2 == 0 ? "even" : "odd!");
    Note("text %s", constant + 100);
  }

  static Atomic first;
  static Atomic second;
  const pid_t child = Fork([] {
    first.SpinUntil(1);
    second.SpinUntil(1);
    Note("given %ld and %ld", first.get(), second.get());
  });
  char path[64];
  snprintf(path, sizeof path, "/proc/%d/mem", child);
  int64_t value = static_cast<int64_t>(RandomNumber() % 1000) + 1;
  WriteThrough(MUST(open(path, O_WRONLY)), &first, value++);
  const iovec local = {&value, sizeof value};
  const iovec remote = {&second, sizeof value};
  CHECK_EQ(process_vm_writev(child, &local, 1, &remote, 1, 0), sizeof value);
  ExpectExit(child);
}
