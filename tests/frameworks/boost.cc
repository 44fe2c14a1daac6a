// One case for each way in which a Boost.Test program can fail. Tests pick them by name.

#define BOOST_TEST_DYN_LINK
#define BOOST_TEST_MODULE cases
#include <boost/test/unit_test.hpp>

#include "ways_to_fail.h"

BOOST_AUTO_TEST_SUITE(suite)

BOOST_AUTO_TEST_CASE(passes) {
  const int one = 1;  // passes starts
  BOOST_WARN(one == 2);
}

BOOST_AUTO_TEST_CASE(fails_twice) {
  Chatter();  // fails twice starts
  for (int round = 0; round < 5; ++round) {
    BOOST_TEST_INFO("in round " << round);
    BOOST_TEST(round != 3);  // first
  }
  Chatter();
  BOOST_FAIL("second\n\nparagraph");  // second
}

BOOST_AUTO_TEST_CASE(throws) {
  Chatter();  // throws starts
  Throw();
}

BOOST_FIXTURE_TEST_CASE(has_a_fixture, Fixture) {
  BOOST_TEST(member == 0);  // has a fixture starts
}

BOOST_AUTO_TEST_CASE(crashes) {
  Crash();  // crashes starts
}

BOOST_AUTO_TEST_CASE(throws_with_a_location) { BOOST_THROW_EXCEPTION(std::logic_error("located")); }

BOOST_AUTO_TEST_SUITE_END()
