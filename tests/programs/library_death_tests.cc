// GoogleTest's death tests: `fast` forks, and `threadsafe` clones and execs.
// build: -O0 -lgtest_main -lgtest

#include <gtest/gtest.h>

#include "tests/support/program.h"

class DeathTest : public testing::TestWithParam<const char*> {};

TEST_P(DeathTest, SeesEachEnding) {
  GTEST_FLAG_SET(death_test_style, GetParam());
  EXPECT_DEATH((fputs("last words", stderr), abort()), "last words");
  EXPECT_EXIT(_exit(3), testing::ExitedWithCode(3), "");
  EXPECT_EXIT(Peek(MapAnonymous(kPage, MAP_PRIVATE, PROT_NONE)), testing::KilledBySignal(SIGSEGV),
              "");
  EXPECT_EXIT(raise(SIGKILL), testing::KilledBySignal(SIGKILL), "");
}

INSTANTIATE_TEST_SUITE_P(Styles, DeathTest, testing::Values("fast", "threadsafe"));

TEST(ThreadedDeathTest, WorksWithAThreadAlive) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const Pipe finish;
  const Thread idle([&] { finish.Await(); });
  EXPECT_DEATH(abort(), "");
  GTEST_FLAG_SET(death_test_style, "fast");
  EXPECT_DEATH(abort(), "");
  finish.Post();
}
