// A process that has turned core dumps off can still fork and map files, and sees no tracer.

#include <sys/prctl.h>

#include "tests/support/program.h"

int main() {
  MUST(prctl(PR_SET_DUMPABLE, 0));
  CHECK_EQ(prctl(PR_GET_DUMPABLE), 0);
  const int file = CreateFile("file", "hello");
  const char* view = MapFile(file, kPage, MAP_SHARED);
  ExpectExit(Fork([&] {
    CHECK_EQ(prctl(PR_GET_DUMPABLE), 0);
    MUST(pwrite(file, "J", 1, 0));
  }));
  CHECK_TEXT(view, "Jello");

  for (int round = 0; round < 4; ++round) {
    char status[8192] = {};
    const int descriptor = MUST(open("/proc/self/status", O_RDONLY));
    status[MUST(read(descriptor, status, sizeof status - 1))] = 0;
    close(descriptor);
    CHECK(strstr(status, "\nTracerPid:\t0\nUid:") != nullptr);
  }
  Note("mapped at %p", static_cast<const void*>(view));
}
