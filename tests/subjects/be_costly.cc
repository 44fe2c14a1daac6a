// Usage: be_costly WAY [EXIT_CODE]
// Takes moments natively and minutes when recorded, and then checks that it has come to no harm.

#include <sys/epoll.h>
#include <sys/rseq.h>

#include <initializer_list>

#include "tests/support/program.h"

// Unlike `rdtsc`, this is trapped each time.
void ReadTimestamps() {
  unsigned processor = 0;
  for (int count = 0; count < 10'000'000; ++count) CHECK(__builtin_ia32_rdtscp(&processor) != 0);
}

void ReadClock() {
  timespec now = {};
  for (int count = 0; count < 20'000'000; ++count) MUST(clock_gettime(CLOCK_MONOTONIC, &now));
}

void SleepThenSignal(pid_t sleeper) {
  AwaitBlocked(sleeper);
  MUST(syscall(SYS_tgkill, getpid(), sleeper, SIGUSR1));
}

// Each of the other threads is in a call when recording stops, which must end as usual.
void WorkBesideBlockedThreads() {
  constexpr size_t kTransfer = kMegabyte;
  const Pipe ready;
  const Pipe data;
  const Pipe full;
  const int epoll = MUST(epoll_create1(0));
  epoll_event wanted = {EPOLLIN, {.u64 = 42}};
  MUST(epoll_ctl(epoll, EPOLL_CTL_ADD, ready.reader(), &wanted));
  Handle(SIGUSR1, CountSignal);
  const Thread reader([&] { ExpectText(data.reader(), "data"); });
  const Thread writer(
      [&] { CHECK_EQ(write(full.writer(), MapAnonymous(kTransfer), kTransfer), kTransfer); });
  const Thread poller([&] {
    pollfd request = {ready.reader(), POLLIN, 0};
    CHECK(poll(&request, 1, 600'000) == 1 && request.revents == POLLIN);
  });
  const Thread watcher([&] {
    epoll_event event = {};
    CHECK(epoll_wait(epoll, &event, 1, -1) == 1 && event.data.u64 == 42);
  });
  const Thread pauser([] { CHECK_FAILS(pause(), EINTR); });
  const Thread sleeper([] { CHECK(sleep(600) > 0); });
  for (const pid_t thread : {reader.AwaitId(), writer.AwaitId(), poller.AwaitId(),
                             watcher.AwaitId(), pauser.AwaitId(), sleeper.AwaitId()}) {
    AwaitBlocked(thread);
  }

  ReadTimestamps();

  WriteText(data.writer(), "data");
  ready.Post();
  char* sink = MapAnonymous(kTransfer);
  for (size_t left = kTransfer; left > 0;) left -= MUST(read(full.reader(), sink, left));
  SleepThenSignal(pauser.AwaitId());
  SleepThenSignal(sleeper.AwaitId());
}

// Both spin until the file `go` exists.
void SpinOnTwoThreads() {
  Atomic done;
  const Thread other([&] { done.SpinUntil(1); });
  ReadTimestamps();
  Note("spinning %d %d", getpid(), other.AwaitId());
  while (access("go", F_OK) != 0) {
    for (int count = 0; count < 10'000'000; ++count) done.get();
  }
  done.set(1);
}

void CheckOwnState() {
  if (__rseq_size != 0) {
    void* area = static_cast<char*>(__builtin_thread_pointer()) + __rseq_offset;
    CHECK_FAILS(syscall(SYS_rseq, area, 32, 0, RSEQ_SIG), EBUSY);
  }
  ExpectExit(Fork([] { MUST(execl("/bin/true", "true", nullptr)); }));
  Thread([] { CHECK(time(nullptr) > 0); }).Join();
}

int main(int argc, char** argv) {
  const auto is = [&](const char* way) { return strcmp(argv[1], way) == 0; };
  Note("before %lx", RandomNumber());
  if (is("timestamps")) ReadTimestamps();
  if (is("clock")) ReadClock();
  if (is("blocked")) WorkBesideBlockedThreads();
  if (is("spin")) SpinOnTwoThreads();
  if (is("processes")) {
    const pid_t child = Fork(ReadTimestamps);
    ReadTimestamps();
    ExpectExit(child);
  }
  if (is("hang")) {
    ReadTimestamps();
    Note("child %d", Fork(PauseForever));
    PauseForever();
  }
  CheckOwnState();
  Note("after");
  return argc > 2 ? atoi(argv[2]) : 0;
}
