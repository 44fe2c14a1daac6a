// An event loop over counters that other threads post to.

#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "tests/support/program.h"

constexpr int kSources = 3;
constexpr int kPosts = 10;

int main() {
  const int poller = MUST(epoll_create1(0));
  int counters[kSources];
  for (int& counter : counters) {
    counter = MUST(eventfd(0, 0));
    epoll_event interest = {EPOLLIN, {.fd = counter}};
    MUST(epoll_ctl(poller, EPOLL_CTL_ADD, counter, &interest));
  }
  epoll_event events[8];
  CHECK_EQ(epoll_wait(poller, events, 8, 1), 0);
  const Thread posters([&] {
    RunThreads(kSources, [&](int index) {
      for (int i = 0; i < kPosts; ++i) {
        MUST(eventfd_write(counters[index], 1));
        usleep(100);
      }
    });
  });
  uint64_t order = 0;
  for (eventfd_t total = 0; total < eventfd_t{kSources} * kPosts;) {
    const int ready = MUST(epoll_wait(poller, events, 8, -1));
    CHECK(ready > 0);
    for (int i = 0; i < ready; ++i) {
      eventfd_t count = 0;
      MUST(eventfd_read(events[i].data.fd, &count));
      total += count;
      order = Mix(Mix(order, events[i].data.fd), count);
    }
  }
  Note("order %lx", order);
}
