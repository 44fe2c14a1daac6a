// GoogleTest cases to debug. The tests name its lines by their comments.
// build: -O0 -g -lgtest_main -lgtest

#include <gtest/gtest.h>
#include <unistd.h>

#include <chrono>
#include <random>
#include <string>
#include <thread>
#include <vector>

int calls = 0;

std::string Describe(int number) {
  return "a number that is long enough for the heap: " + std::to_string(number + ++calls);
}

void Corrupt(int* value) {
  *value = -1;  // corrupts
}

TEST(Debugged, Passes) {
  EXPECT_EQ(calls, 0);  // first case
}

TEST(Debugged, IsCorrupted) {
  const std::vector<int> sizes = {3, 5};  // second case
  int balance = 100;
  std::thread(Corrupt, &balance).join();
  EXPECT_EQ(balance, 100);  // asserts
}

TEST(Debugged, Crashes) {
  int* volatile nothing = nullptr;  // is null
  Corrupt(nothing);
}

TEST(Debugged, Hangs) {
  EXPECT_EQ(pause(), 0);  // hangs
}

TEST(Debugged, TrustsToLuck) {
  std::random_device random;
  const auto now = std::chrono::steady_clock::now().time_since_epoch();
  EXPECT_EQ(random() + random() + random(), now.count());
}

TEST(Debugged, FlickersBetweenLoops) {
  alignas(16) static volatile struct {
    long turns;
    int flag;
  } state;
  while (state.turns < 100'000'000) state.turns = state.turns + 1;
  state.flag = 1;  // raises
  state.flag = 0;  // lowers
  EXPECT_EQ(write(STDOUT_FILENO, "between\n", 8), 8);
  while (state.turns > 0) state.turns = state.turns - 1;
  FAIL();
}

int log_level = 0;

TEST(Leftover, RaisesTheLevel) { log_level = 3; }

TEST(Leftover, CountsOnTheLevel) { EXPECT_EQ(log_level, 0); }
