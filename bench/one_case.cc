// The shortest real test: all that recording adds to it is start-up and shut-down.

#include <gtest/gtest.h>

TEST(Arithmetic, Adds) { EXPECT_EQ(1 + 1, 2); }
