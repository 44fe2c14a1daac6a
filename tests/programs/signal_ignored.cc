// A tracee is woken even by signals that it ignores. They must not fail or shorten its calls.

#include <sys/epoll.h>

#include "tests/support/program.h"

template <typename Call>
void Disturb(Call call) {
  const Pipe data;
  const pid_t child = Fork([&] {
    const int ignored[] = {SIGUSR1, SIGCHLD, SIGWINCH};
    for (const int signal : ignored) {
      AwaitBlocked(getppid());
      MUST(kill(getppid(), signal));
    }
    AwaitBlocked(getppid());
    data.Post();
  });
  CHECK_EQ(call(data.reader()), 1);
  ExpectExit(child);
  Note("undisturbed by %d", child);
}

int main() {
  Handle(SIGUSR1, SIG_IGN);
  Disturb([](int data) {
    char byte = 0;
    return read(data, &byte, 1);
  });
  Disturb([](int data) {
    pollfd watched = {data, POLLIN, 0};
    return poll(&watched, 1, 3600 * 1000);
  });
  Disturb([](int data) {
    const int poller = MUST(epoll_create1(0));
    epoll_event event = {EPOLLIN, {}};
    MUST(epoll_ctl(poller, EPOLL_CTL_ADD, data, &event));
    return epoll_wait(poller, &event, 1, -1);
  });
}
