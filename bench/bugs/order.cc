// One thread relies on another having got somewhere, or not yet.

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <future>
#include <memory>
#include <mutex>

#include "bench/bugs/cases.h"

using namespace std::chrono_literals;

CASE(Bug, SetAfterTheSpawn) {
  std::atomic<const char*> setting = nullptr;
  const std::jthread worker([&] { REQUIRE(setting != nullptr); });
  setting = "late";
}

CASE(Bug, MainPublishesTooEarly) {
  volatile bool is_ready = false;
  volatile int payload = 0;
  const std::jthread worker([&] {
    while (!is_ready) {
    }
    REQUIRE(payload == 7);
  });
  is_ready = true;
  payload = 7;
}

CASE(Bug, CheckerRunsLast) {
  std::mutex mutex;
  int done = 0;
  Many(5, [&](int index) {
    const std::lock_guard lock(mutex);
    REQUIRE(index != 0 || done < 4);
    ++done;
  });
}

CASE(Bug, SleepForAThread) {
  std::atomic<bool> has_started = false;
  const std::jthread worker([&] { has_started = true; });
  std::this_thread::sleep_for(100ms);  // sleeps
  REQUIRE(has_started);
}

CASE(Bug, TightDeadline) {
  auto answer = std::async(std::launch::async, [] { return 42; });
  REQUIRE(answer.wait_for(50ms) == std::future_status::ready);
}

CASE(Bug, SleepForAChildProcess) {
  std::array<int, 2> ends{};
  REQUIRE(pipe2(ends.data(), O_NONBLOCK) == 0);
  if (fork() == 0) _exit(write(ends[1], "!", 1) == 1 ? 0 : 1);
  std::this_thread::sleep_for(50ms);
  char byte = 0;
  REQUIRE(read(ends[0], &byte, 1) == 1);
  wait(nullptr);
}

struct Session {
  ~Session() { state = 0; }
  volatile int state = 1;
};

CASE(Bug, UseAfterFree) {
  std::atomic<Session*> current = new Session;
  Together(
      [&] {
        if (const Session* session = current) REQUIRE(session->state == 1);
      },
      [&] { delete current.exchange(nullptr); });
}

struct Job {
  std::atomic<bool> is_done = false;
  Session session;
};

CASE(Bug, FreedOnceFlaggedDone) {
  auto job = std::make_unique<Job>();
  const std::jthread worker([own = job.get()] {
    own->is_done = true;
    REQUIRE(own->session.state == 1);
  });
  while (!job->is_done) std::this_thread::yield();
  job.reset();
}

CASE(Bug, FreedTwice) {
  std::atomic<int> references = 2;
  std::atomic<int> frees = 0;
  const auto release = [&] {
    --references;
    if (references == 0) ++frees;
  };
  Together(release, release);
  REQUIRE(frees == 1);
}

CASE(Bug, NulledBetweenCheckAndUse) {
  Session session;
  Session* volatile current = &session;
  Together(
      [&] {
        if (current != nullptr) current->state = 2;  // uses
      },
      [&] { current = nullptr; });  // clears
}

CASE(Bug, NobodyJoins) {
  static std::atomic<int> done = 0;
  std::thread([] { REQUIRE(done < 2); }).detach();
  for (int count = 0; count < 2; ++count) std::thread([] { ++done; }).detach();
}

CASE(Bug, ExitsWhileMainDoes) {
  static std::atomic<bool> is_over = false;
  std::thread([] {
    if (is_over) _exit(1);
  }).detach();
  is_over = true;
}
