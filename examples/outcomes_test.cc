// A case for each way a test can end. Choose one with --test_filter.

#include <gtest/gtest.h>
#include <sys/stat.h>

#include <atomic>
#include <csignal>
#include <cstdlib>
#include <iostream>
#include <random>
#include <string>
#include <thread>

namespace {

class Outcome : public testing::Test {
 protected:
  // Only a replay of the same run prints the same number.
  void SetUp() override { std::cout << "drew " << std::random_device()() << std::endl; }
};

TEST_F(Outcome, Passes) { EXPECT_DEATH(std::abort(), ""); }

TEST_F(Outcome, Fails) { FAIL() << "as intended"; }

TEST_F(Outcome, Crashes) { std::raise(SIGSEGV); }

TEST_F(Outcome, Hangs) {
  const std::atomic<bool> never = false;
  std::thread([&never] {
    while (!never) {
    }
  }).join();
}

// For --flaky_test_attempts. Bazel tells a test nothing of its earlier attempts.
TEST_F(Outcome, FailsTwice) {
  const char* folder = std::getenv("ATTEMPTS_FOLDER");
  ASSERT_NE(folder, nullptr);
  for (const char* attempt : {"/first", "/second"}) {
    ASSERT_NE(mkdir((std::string(folder) + attempt).c_str(), 0700), 0) << attempt << " attempt";
  }
}

}  // namespace
