// Copies inside the kernel update offsets in the caller's memory.

#include <sys/sendfile.h>

#include "tests/support/program.h"

int main() {
  const int source = CreateFile("source", "0123456789");
  const int target = CreateFile("target", "");
  off_t from = 1;
  off_t to = 0;
  CHECK_EQ(copy_file_range(source, &from, target, &to, 3, 0), 3);
  CHECK(from == 4 && to == 3);
  const Pipe pipe;
  CHECK_EQ(sendfile(pipe.writer(), source, &from, 2), 2);
  CHECK_EQ(from, 6);
  CHECK_EQ(splice(pipe.reader(), nullptr, target, &to, 2, 0), 2);
  CHECK_EQ(to, 5);
  ExpectText(target, "12345");
  Note("offsets %ld and %ld", from, to);
}
