// Opening a FIFO blocks until the other end opens, in another thread or process.

#include "tests/support/program.h"

void Send() { WriteText(MUST(open("fifo", O_WRONLY)), "hello"); }

void Receive() {
  const int fifo = MUST(open("fifo", O_RDONLY));
  ExpectText(fifo, "hello");
  MUST(unlink("fifo"));
  Note("received on %d", fifo);
}

int main() {
  for (int i = 0; i < 10; ++i) close(MUST(open(".", O_RDONLY)));
  MUST(mkfifo("fifo", 0600));
  Thread late_sender([] {
    AwaitBlocked(getpid());
    Send();
  });
  Receive();
  late_sender.Join();

  MUST(mkfifo("fifo", 0600));
  CHECK_FAILS(open("fifo", O_WRONLY | O_NONBLOCK), ENXIO);
  const pid_t early_sender = Fork(Send);
  AwaitBlocked(early_sender);
  Receive();
  ExpectExit(early_sender);
}
