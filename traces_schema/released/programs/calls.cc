// Many kinds of buffered and traced calls, and output on all three streams. It reports two cases as
// the GoogleTest plugin does, and the second fails.

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>

#include "gtest_plugin/protocol.h"
#include "traces_schema/released/programs/runtime.h"

template <int64_t kSize>
void Mark(const char (&fields)[kSize]) {
  Syscall(SYS_write, flakerec::plugin::kDescriptor, fields, kSize - 1);
}

void UseFiles() {
  Require(Syscall(SYS_mkdir, "folder", 0700) == 0);
  const int64_t file = Syscall(SYS_openat, AT_FDCWD, "folder/file", O_RDWR | O_CREAT, 0600);
  Print(file, "copied by the kernel\n");
  struct stat status;
  Require(Syscall(SYS_fstat, file, &status) == 0);
  Require(Syscall(SYS_lseek, file, 0L, SEEK_SET) == 0);
  Require(Syscall(SYS_sendfile, 2, file, nullptr, status.st_size) == status.st_size);
  char text[128];
  Require(Syscall(SYS_pread64, file, text, 6L, 0L) == 6 && text[5] == 'd');
  const int64_t folder = Syscall(SYS_open, "folder", O_DIRECTORY);
  Report("listing", Syscall(SYS_getdents64, folder, text, sizeof text));
  Require(Syscall(SYS_unlink, "folder/file") == 0);
  Require(Syscall(SYS_newfstatat, folder, "file", &status, 0) == -ENOENT);
  Require(Syscall(SYS_close, file) == 0 && Syscall(SYS_rmdir, "folder") == 0);
}

void UseSockets() {
  int ends[2];
  Require(Syscall(SYS_socketpair, AF_UNIX, SOCK_STREAM, 0, ends) == 0);
  uint64_t sent[2] = {Random(), Random()};
  Require(Syscall(SYS_sendto, ends[0], sent, sizeof sent, 0, nullptr, 0L) == sizeof sent);

  pollfd request = {ends[1], POLLIN, 0};
  Require(Syscall(SYS_poll, &request, 1L, 0) == 1 && request.revents == POLLIN);
  const int64_t epoll = Syscall(SYS_epoll_create1, 0);
  epoll_event event = {EPOLLIN, {}};
  Require(Syscall(SYS_epoll_ctl, epoll, EPOLL_CTL_ADD, ends[1], &event) == 0);
  Require(Syscall(SYS_epoll_wait, epoll, &event, 1, 0) == 1);
  int waiting = 0;
  Require(Syscall(SYS_ioctl, ends[1], FIONREAD, &waiting) == 0 && waiting == sizeof sent);

  // Pieces whose sizes need padding in a record.
  uint64_t received[2];
  const iovec pieces[] = {{received, 3}, {reinterpret_cast<char*>(received) + 3, 13}};
  Require(Syscall(SYS_readv, ends[1], pieces, 2L) == sizeof received && received[0] == sent[0]);
  Report("received", received[1]);
}

// More than one effect, one event or one block of the trace holds.
void ReadMuch() {
  constexpr int64_t kSize = (4 << 20) + kPage;
  char* bytes = Map(kSize, MAP_PRIVATE);
  bytes[0] = bytes[kSize - 1] = 1;
  Require(Syscall(SYS_read, Syscall(SYS_open, "/dev/zero", O_RDONLY), bytes, kSize) == kSize);
  Require(bytes[0] == 0 && bytes[kSize - 1] == 0);
}

void FailCase() {
  char first[] = "in two ";
  char second[] = "pieces\n";
  const iovec pieces[] = {{first, sizeof first - 1}, {second, sizeof second - 1}};
  Syscall(SYS_writev, 2, pieces, 2L);
  timespec now;
  Require(Syscall(SYS_clock_gettime, CLOCK_REALTIME, &now) == 0);
  Report("nanoseconds", now.tv_nsec);
  Mark("failure\0calls.cc\00079\0the clock has moved");
}

int main() {
  // An instruction's first two calls are traced.
  Mark("start\0Calls.Pass");
  Print(2, "traced\n");
  Report("process", Syscall(SYS_getpid));
  UseFiles();
  UseSockets();
  ReadMuch();
  Mark("end\0passed");
  Mark("start\0Calls.Fail");
  FailCase();
  Mark("end\0failed");
  return 1;
}
