// `poll` and `select` and their variants: ready at once, timed out, and woken by a thread.

#include "tests/support/program.h"

template <typename Wait>
void Try(Wait wait) {
  const Pipe pipe;
  CHECK(!wait(pipe.reader(), 0));
  const Thread waker([&] {
    AwaitBlocked(getpid());
    pipe.Post();
  });
  CHECK(wait(pipe.reader(), 3600));
  CHECK(wait(pipe.reader(), 0));
}

int main() {
  Try([](int descriptor, int seconds) {
    pollfd watched[] = {{-1, POLLIN, 9}, {descriptor, POLLIN, 9}};
    const int ready = MUST(poll(watched, 2, seconds * 1000));
    CHECK(watched[0].revents == 0 && watched[1].revents == ready * POLLIN);
    return ready == 1;
  });
  Try([](int descriptor, int seconds) {
    pollfd watched = {descriptor, POLLIN, 9};
    timespec left = {seconds, 1000};
    MUST(syscall(SYS_ppoll, &watched, 1, &left, nullptr, 8));
    Note("ppoll left %ld ns", left.tv_nsec);
    return watched.revents == POLLIN;
  });
  Try([](int descriptor, int seconds) {
    fd_set readable = {};
    FD_SET(descriptor, &readable);
    fd_set failed = readable;
    timeval left = {seconds, 10};
    MUST(syscall(SYS_select, descriptor + 1, &readable, nullptr, &failed, &left));
    CHECK(!FD_ISSET(descriptor, &failed));
    Note("select left %ld us", left.tv_usec);
    return FD_ISSET(descriptor, &readable);
  });
}
