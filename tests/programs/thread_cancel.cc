// Cancellation unwinds from a signal handler through a blocked call, whose site may be patched.

#include "tests/support/program.h"

Atomic unwound;

struct Witness {
  ~Witness() { unwound.Add(); }
};

template <typename Call>
void CancelInside(Call call) {
  const int64_t before = unwound.get();
  Thread thread([&] {
    const Witness witness;
    while (true) call();
  });
  AwaitBlocked(thread.AwaitId());
  CHECK_EQ(pthread_cancel(thread.handle()), 0);
  CHECK(thread.Join() == PTHREAD_CANCELED);
  CHECK_EQ(unwound.get(), before + 1);
  Note("cancelled %d", thread.AwaitId());
}

int main() {
  const Pipe pipe;
  for (int i = 0; i < 20; ++i) pipe.Post();
  CancelInside([&] { pipe.Await(); });
  CancelInside([] { sleep(3600); });
  CancelInside([] { poll(nullptr, 0, -1); });
  CancelInside(
      [&] { WriteText(pipe.writer(), "until the pipe is full.........................."); });
}
