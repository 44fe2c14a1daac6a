// A blocked read of file-system events.

#include <sys/inotify.h>

#include "tests/support/program.h"

int main() {
  const int events = MUST(inotify_init1(0));
  const int watch = MUST(inotify_add_watch(events, ".", IN_CREATE));
  const Thread creator([] {
    AwaitBlocked(getpid());
    CreateFile("created", "");
  });
  alignas(inotify_event) char bytes[256] = {};
  Note("%ld bytes", MUST(read(events, bytes, sizeof bytes)));
  const auto* event = reinterpret_cast<inotify_event*>(bytes);
  CHECK_EQ(event->wd, watch);
  CHECK_TEXT(event->name, "created");
}
