#include <gtest/gtest.h>
#include <unistd.h>

TEST(Queue, Passes) { EXPECT_GT(getpid(), 0); }

TEST(Queue, Fails) { EXPECT_EQ(getpid(), 0); }

TEST(Queue, Hangs) { EXPECT_EQ(pause(), 0); }
