// Large transfers stay whole when signals that are not their thread's wake it.
// unstoppable: a signal that comes as the threads are let go may reach any of them

#include "tests/support/program.h"

constexpr size_t kSize = 4 * kMegabyte;

// Only the main thread should get these, but it is stopped for the recorder most of the time.
void Disturb(pid_t thread) {
  AwaitBlocked(thread);
  MUST(kill(getpid(), SIGCONT));
  // If the handler blocked its signal, Linux itself would give the next one to another thread.
  for (Ticks::Start(5, nullptr, 2000, SA_NODEFER); Ticks::running();) MUST(kill(getpid(), 0));
}

int main() {
  char* data = MapRandomBytes(kSize);
  char* copy = MapAnonymous(kSize);
  int sockets[2];
  MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets));
  {
    const Thread writer([&] {
      const iovec halves[] = {{data, kSize / 2}, {data + kSize / 2, kSize / 2}};
      CHECK_EQ(writev(sockets[0], halves, 2), kSize);
    });
    Disturb(writer.AwaitId());
    CHECK_EQ(recv(sockets[1], copy, kSize, MSG_WAITALL), kSize);
  }
  CHECK_EQ(memcmp(data, copy, kSize), 0);

  WriteText(sockets[0], "first");
  Thread reader([&] { CHECK_EQ(recv(sockets[1], copy, 11, MSG_WAITALL), 11); });
  Disturb(reader.AwaitId());
  WriteText(sockets[0], "second");
  reader.Join();
  CHECK_TEXT(copy, "firstsecond");
  Note("moved %lx", Hash(data, kPage));
}
