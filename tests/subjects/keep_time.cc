// Usage: keep_time WAY
// Waits for long in some way, and checks that all of its sources of time agree. Or hangs.

#include <sys/epoll.h>
#include <sys/sysinfo.h>
#include <sys/timerfd.h>
#include <sys/times.h>
#include <x86intrin.h>

#include "tests/support/program.h"

constexpr int64_t kSecond = 1'000'000'000;
constexpr int kLong = 600;

int64_t Read(clockid_t clock) {
  timespec time;
  MUST(clock_gettime(clock, &time));
  return time.tv_sec * kSecond + time.tv_nsec;
}

template <typename Wait>
void Takes(int64_t length, const Wait& wait, int64_t margin = 2 * kSecond) {
  const int64_t steady = Read(CLOCK_MONOTONIC);
  const int64_t wall = Read(CLOCK_REALTIME);
  const time_t seconds = time(nullptr);
  wait();
  const int64_t taken[] = {Read(CLOCK_MONOTONIC) - steady, Read(CLOCK_REALTIME) - wall};
  for (const int64_t each : taken) CHECK(each >= length && each < length + margin);
  CHECK(time(nullptr) - seconds >= length / kSecond);
}

timespec After(clockid_t clock, int64_t length) {
  const int64_t moment = Read(clock) + length;
  return {moment / kSecond, moment % kSecond};
}

void WaitInEachWay() {
  int ends[2];
  MUST(pipe(ends));
  pollfd empty = {ends[0], POLLIN, 0};
  Takes(kLong * kSecond, [] { CHECK_EQ(sleep(kLong), 0); });
  Takes(kLong * kSecond, [&] { CHECK_EQ(poll(&empty, 1, kLong * 1000), 0); });
  Takes(kLong * kSecond, [&] {
    fd_set set;
    FD_ZERO(&set);
    FD_SET(ends[0], &set);
    timeval left = {kLong, 0};
    CHECK_EQ(select(ends[0] + 1, &set, nullptr, nullptr, &left), 0);
    CHECK(!FD_ISSET(ends[0], &set) && left.tv_sec == 0);
  });
  Takes(kLong * kSecond, [] {
    const timespec end = After(CLOCK_MONOTONIC, kLong * kSecond);
    CHECK_EQ(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &end, nullptr), 0);
  });
  Takes(kLong * kSecond, [] {
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&mutex);
    const timespec end = After(CLOCK_REALTIME, kLong * kSecond);
    const Thread other([&] { CHECK_EQ(pthread_mutex_timedlock(&mutex, &end), ETIMEDOUT); });
  });
  Takes(kLong * kSecond, [] {
    constexpr int kFutexWaitv = 449;
    constexpr uint64_t kPrivateWord = 130;
    const uint32_t word = 0;
    const uint64_t waiter[] = {0, reinterpret_cast<uint64_t>(&word), kPrivateWord};
    const timespec end = After(CLOCK_MONOTONIC, kLong * kSecond);
    CHECK_EQ(syscall(kFutexWaitv, waiter, 1, 0, &end, CLOCK_MONOTONIC), -1);
    if (errno != ETIMEDOUT) sleep(kLong);  // Before Linux 5.16, or in a container.
  });
  // The sooner of two ends first, in another process too.
  Takes(kLong * kSecond, [&] {
    const pid_t child = Fork([&] {
      sleep(kLong);
      WriteText(ends[1], "x");
    });
    CHECK_EQ(poll(&empty, 1, 2 * kLong * 1000), 1);
    CHECK_EQ(WaitFor(child, 0), 0);
  });
}

void CompareTimestamps() {
  const auto rate = [](int seconds) {
    const uint64_t ticks = __rdtsc();
    const int64_t start = Read(CLOCK_MONOTONIC);
    sleep(seconds);
    return static_cast<double>(__rdtsc() - ticks) /
           static_cast<double>(Read(CLOCK_MONOTONIC) - start);
  };
  for (int round = 0; round < 3; ++round) {
    const double ratio = rate(kLong) / rate(20);
    CHECK(ratio > 0.9 && ratio < 1.1);
  }
}

void ReadOften() {
  for (int round = 0; round < 20'000; ++round) CHECK(__rdtsc() != 0 && Read(CLOCK_MONOTONIC) != 0);
}

// Each reads the clock all the time, and never sees it behind what the other has sent.
void CompareWithChild() {
  int ends[2];
  MUST(socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, ends));
  const auto exchange = [](int end) {
    for (int round = 0; round < 300; ++round) {
      int64_t now = Read(CLOCK_MONOTONIC);
      CHECK(write(end, &now, sizeof now) > 0 || errno == EAGAIN || errno == ECONNREFUSED);
      while (read(end, &now, sizeof now) > 0) CHECK(Read(CLOCK_MONOTONIC) >= now);
      if (round % 100 == 0) usleep(100);
    }
  };
  const pid_t child = Fork([&] { exchange(ends[1]); });
  exchange(ends[0]);
  CHECK_EQ(WaitFor(child, 0), 0);
}

void CompareFileTimes() {
  char name[] = "stamped.XXXXXX";
  const int file = MUST(mkstemp(name));
  MUST(unlink(name));
  for (int round = 0; round < 3; ++round) {
    sleep(kLong);
    WriteText(file, "x");
    struct stat status;
    MUST(fstat(file, &status));
    const int64_t age =
        Read(CLOCK_REALTIME) - (status.st_mtim.tv_sec * kSecond + status.st_mtim.tv_nsec);
    CHECK(age >= 0 && age < 2 * kSecond);
  }
}

void UseShortTimerDescriptor() {
  constexpr int64_t kShort = kSecond / 50;
  sleep(kLong);
  Takes(kShort, [] {
    const int timer = MUST(timerfd_create(CLOCK_REALTIME, 0));
    const itimerspec setting = {{}, After(CLOCK_REALTIME, kShort)};
    MUST(timerfd_settime(timer, TFD_TIMER_ABSTIME, &setting, nullptr));
    pollfd expiry = {timer, POLLIN, 0};
    CHECK_EQ(poll(&expiry, 1, kLong * 1000), 1);
  });
}

void UseAlarms() {
  static Atomic code;
  Handle(SIGALRM,
         [](int /*signal*/, siginfo_t* info, void* /*context*/) { code.set(info->si_code); });
  CHECK_EQ(alarm(3 * kLong), 0);
  sleep(kLong);
  CHECK(labs(int64_t{alarm(kLong)} - 2 * kLong) < 3);
  itimerval left;
  MUST(getitimer(ITIMER_REAL, &left));
  CHECK(labs(left.it_value.tv_sec - kLong) < 3);
  // A child has none.
  CHECK_EQ(WaitFor(Fork([] { CHECK_EQ(alarm(0), 0); }), 0), 0);
  Takes((kLong - 2) * kSecond, [] { CHECK(sleep(3 * kLong) >= 2 * kLong - 1); }, 4 * kSecond);
  CHECK_EQ(code.get(), SI_KERNEL);
  const itimerval invalid = {{}, {1, 1'000'000}};
  CHECK(setitimer(ITIMER_REAL, &invalid, nullptr) == -1 && errno == EINVAL);
  Takes(3 * kLong * kSecond, [] {
    Ticks::Start(3, nullptr, kLong * 1'000'000);
    while (Ticks::running()) pause();
  });
}

void UsePosixTimer() {
  sigset_t awaited;
  sigemptyset(&awaited);
  sigaddset(&awaited, SIGRTMIN);
  MUST(sigprocmask(SIG_BLOCK, &awaited, nullptr));
  sigevent event = {};
  event.sigev_signo = SIGRTMIN;
  event.sigev_value.sival_int = 7;
  timer_t timer;
  MUST(timer_create(CLOCK_REALTIME, &event, &timer));
  Takes(kLong * kSecond, [&] {
    const itimerspec setting = {{kLong, 0}, After(CLOCK_REALTIME, kLong * kSecond)};
    MUST(timer_settime(timer, TIMER_ABSTIME, &setting, nullptr));
    siginfo_t info;
    CHECK_EQ(sigwaitinfo(&awaited, &info), SIGRTMIN);
    CHECK(info.si_code == SI_TIMER && info.si_value.sival_int == 7);
  });
  // It has one signal pending, however often it has expired.
  sleep(3 * kLong + kLong / 2);
  itimerspec left;
  MUST(timer_gettime(timer, &left));
  CHECK(left.it_interval.tv_sec == kLong && labs(left.it_value.tv_sec - kLong / 2) < 3);
  const timespec no_wait = {};
  CHECK_EQ(sigtimedwait(&awaited, nullptr, &no_wait), SIGRTMIN);
  CHECK_EQ(sigtimedwait(&awaited, nullptr, &no_wait), -1);
  MUST(timer_delete(timer));
  const timespec longer = {2 * kLong, 0};
  CHECK_EQ(sigtimedwait(&awaited, nullptr, &longer), -1);
}

// The recorder lets go of a thread that maps over its memory. The alarm is to end it.
void AwaitAlarmUnrecorded() {
  alarm(1);
  munmap(reinterpret_cast<void*>(0x7f300000), 4096);
  sleep(kLong);
}

void UseTimerDescriptors() {
  const auto ticks_of = [](int timer) {
    uint64_t ticks = 0;
    MUST(read(timer, &ticks, sizeof ticks));
    return ticks;
  };
  const int first = MUST(timerfd_create(CLOCK_MONOTONIC, 0));
  itimerspec setting = {{kLong, 0}, {2 * kLong, 0}};
  MUST(timerfd_settime(first, 0, &setting, nullptr));
  const int timer = MUST(dup(first));
  MUST(close(first));
  Takes(2 * kLong * kSecond - kSecond, [&] { CHECK_EQ(ticks_of(timer), 1); });
  sleep(3 * kLong + kLong / 2);
  MUST(timerfd_gettime(timer, &setting));
  CHECK(setting.it_interval.tv_sec == kLong && labs(setting.it_value.tv_sec - kLong / 2) < 3);
  CHECK_EQ(ticks_of(timer), 3);

  // It is set anew, and a thread that only reads the clock sees it expire.
  const itimerspec soon = {{}, After(CLOCK_MONOTONIC, kSecond / 1000)};
  MUST(timerfd_settime(timer, TFD_TIMER_ABSTIME, &soon, &setting));
  CHECK_EQ(setting.it_interval.tv_sec, kLong);
  while (Read(CLOCK_MONOTONIC) <= soon.it_value.tv_sec * kSecond + soon.it_value.tv_nsec) {
  }
  pollfd expiry = {timer, POLLIN, 0};
  CHECK_EQ(poll(&expiry, 1, 0), 1);
  CHECK_EQ(ticks_of(timer), 1);
  MUST(timerfd_gettime(timer, &setting));
  CHECK(setting.it_interval.tv_sec == 0 && setting.it_value.tv_sec == 0);

  // Neither one that is stopped nor one that is closed wakes anything.
  const int poller = MUST(epoll_create1(0));
  epoll_event event = {EPOLLIN, {}};
  MUST(epoll_ctl(poller, EPOLL_CTL_ADD, timer, &event));
  const itimerspec later = {{}, {kLong, 0}};
  const itimerspec never = {};
  MUST(timerfd_settime(timer, 0, &later, nullptr));
  MUST(timerfd_settime(timer, 0, &never, nullptr));
  CHECK_EQ(epoll_wait(poller, &event, 1, 2 * kLong * 1000), 0);
  MUST(timerfd_settime(timer, 0, &later, nullptr));
  MUST(close(timer));
  CHECK_EQ(epoll_wait(poller, &event, 1, 2 * kLong * 1000), 0);
}

void SpinBesideSleeper() {
  static Atomic stage;
  const Thread sleeper([] {
    for (int next = 1; next <= 2; ++next) {
      sleep(kLong);
      stage.set(next);
    }
  });
  Takes(2 * kLong * kSecond - kSecond, [] {
    while (stage.get() < 1) {
    }
    while (stage.get() < 2) sched_yield();
  });
}

// Neither is a wait: the first loop ends by itself, and the second must use the CPU.
void WorkInLoops() {
  static Atomic turns;
  for (turns.set(0); turns.get() < 100'000; turns.set(turns.get() + 1)) sched_yield();
  const int64_t used = Read(CLOCK_PROCESS_CPUTIME_ID);
  const Thread sleeper([] {
    usleep(100'000);
    turns.set(0);
  });
  while (turns.get() != 0) {
  }
  CHECK(Read(CLOCK_PROCESS_CPUTIME_ID) - used > kSecond / 20);
}

void ReadUptime() {
  struct sysinfo before, after;
  tms used;
  MUST(sysinfo(&before));
  const clock_t ticks = times(&used);
  sleep(kLong);
  MUST(sysinfo(&after));
  CHECK(labs(after.uptime - before.uptime - kLong) < 3);
  CHECK(labs((times(&used) - ticks) / sysconf(_SC_CLK_TCK) - kLong) < 3);
}

void YieldForever() {
  while (true) sched_yield();
}

void HangBesideTimer() {
  const int timer = MUST(timerfd_create(CLOCK_MONOTONIC, 0));
  const itimerspec setting = {{1, 0}, {1, 0}};
  MUST(timerfd_settime(timer, 0, &setting, nullptr));
  for (uint64_t ticks = 0;;) MUST(read(timer, &ticks, sizeof ticks));
}

void HangBeside(int poll_milliseconds) {
  int ends[2];
  MUST(pipe(ends));
  pollfd empty = {ends[0], POLLIN, 0};
  const Thread poller([&] {
    while (true) poll(&empty, 1, poll_milliseconds);
  });
}

int main(int argc, char** argv) {
  CHECK_EQ(argc, 2);
  const auto is = [&](const char* way) { return strcmp(argv[1], way) == 0; };
  if (is("waits")) WaitInEachWay();
  if (is("timestamps")) CompareTimestamps();
  if (is("many-readings")) ReadOften();
  if (is("processes")) CompareWithChild();
  if (is("files")) CompareFileTimes();
  if (is("short-timer-descriptor")) UseShortTimerDescriptor();
  if (is("alarms")) UseAlarms();
  if (is("posix-timer")) UsePosixTimer();
  if (is("alarm-unrecorded")) AwaitAlarmUnrecorded();
  if (is("timer-descriptors")) UseTimerDescriptors();
  if (is("hang-beside-timer")) HangBesideTimer();
  if (is("uptime")) ReadUptime();
  if (is("spins")) SpinBesideSleeper();
  if (is("works")) WorkInLoops();
  if (is("hang-in-spin")) SpinForever();
  if (is("hang-in-yield")) YieldForever();
  if (is("hang")) HangBeside(-1);
  if (is("hang-beside-quick-poller")) HangBeside(1);
  if (is("hang-beside-slow-poller")) HangBeside(1000);
}
