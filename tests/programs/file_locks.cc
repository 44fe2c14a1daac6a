// Lock queries write a structure, and lock requests block.

#include <sys/file.h>

#include "tests/support/program.h"

int main() {
  const int file = CreateFile("file", "contents");
  struct flock lock = {
      .l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = 2, .l_len = 3, .l_pid = 0};
  MUST(fcntl(file, F_SETLK, &lock));
  MUST(flock(file, LOCK_EX));
  const Pipe asked;
  const pid_t child = Fork([&] {
    const int own = MUST(open("file", O_RDWR));
    struct flock holder = lock;
    MUST(fcntl(own, F_GETLK, &holder));
    CHECK_EQ(holder.l_pid, getppid());
    CHECK_FAILS(flock(own, LOCK_EX | LOCK_NB), EWOULDBLOCK);
    asked.Post();
    MUST(fcntl(own, F_SETLKW, &lock));
    asked.Post();
    MUST(flock(own, LOCK_EX));
    Note("took both locks from %d", holder.l_pid);
  });
  asked.Await();
  AwaitBlocked(child);
  lock.l_type = F_UNLCK;
  MUST(fcntl(file, F_SETLK, &lock));
  asked.Await();
  AwaitBlocked(child);
  MUST(flock(file, LOCK_UN));
  ExpectExit(child);
}
