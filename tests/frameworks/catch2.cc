// One case for each way in which a Catch2 program can fail. Tests pick them by name.

#if __has_include(<catch2/catch_test_macros.hpp>)
#include <catch2/catch_test_macros.hpp>
#else
#define CATCH_CONFIG_MAIN
#include <catch2/catch.hpp>
#endif

#include "ways_to_fail.h"

TEST_CASE("passes") {
  const int one = 1;  // passes starts
  WARN("of no account");
  CHECK(one == 1);
}

TEST_CASE("fails twice") {
  Chatter();  // fails twice starts
  for (int round = 0; round < 5; ++round) {
    INFO("in round " << round);
    CHECK(round != 3);  // first
  }
  Chatter();
  SECTION("outer") {
    SECTION("inner") {
      FAIL("second\n\nparagraph");  // second
    }
  }
}

TEST_CASE("throws") {
  Chatter();  // throws starts
  Throw();
}

TEST_CASE_METHOD(Fixture, "has a fixture") {
  CHECK(member == 0);  // has a fixture starts
}

TEST_CASE("crashes") {
  Crash();  // crashes starts
}

SCENARIO(
    "a name that is so long that it has to be wrapped, and then goes on for so much longer that it "
    "is wrapped once more, which takes quite a few words") {
  GIVEN("a section") { FAIL("wrapped"); }
}
