// Cases that pass in their own order, of which one leaves something behind.

#include <gtest/gtest.h>

#include <cstdint>
#include <cstdlib>

namespace {

bool is_quiet = false;

TEST(Log, Writes) { EXPECT_FALSE(is_quiet); }
TEST(Log, LeavesItQuiet) { is_quiet = true; }

TEST(Long, SpinsOnRequest) {
  // It would get to the end in some centuries.
  for (volatile uint64_t left = UINT64_MAX; left != 0 && std::getenv("SPIN") != nullptr;)
    left = left - 1;
}

class Tidy : public testing::TestWithParam<int> {};

TEST_P(Tidy, Passes) { EXPECT_GE(GetParam(), 0); }
INSTANTIATE_TEST_SUITE_P(Some, Tidy, testing::Range(0, 6));

}  // namespace
