// One case for each way in which a GoogleTest program can fail. Tests pick them by filter.

#include <gtest/gtest.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <thread>

namespace {

[[maybe_unused]] const int kGreeting = dprintf(fileno(stdout), "static initializer\n");

TEST(Plain, Passes) {
  errno = EDOM;
  SUCCEED();
  EXPECT_EQ(errno, EDOM);
}

TEST(Plain, FailsTwice) {
  EXPECT_EQ(1, 2) << "first";
  ASSERT_TRUE(false) << "second";
}

TEST(Plain, Skips) { GTEST_SKIP(); }

TEST(Plain, FailsOnAnotherThread) {
  std::thread([] { ADD_FAILURE() << "from a thread"; }).join();
}

TEST(Plain, Crashes) {
  fputs("last words\n", stderr);
  abort();
}

TEST(Plain, FailsInTheSecondIteration) {
  static int iteration = 0;
  EXPECT_NE(++iteration, 2);
}

TEST(Plain, SaysAnything) {
  printf("</pre><script>document.title='injected'</script>\n::error::injected\n\x1b[2J\xff\n");
  ADD_FAILURE_AT("a,b:<i>.cc", 7) << "<img src=x onerror=alert(1)> ``` \xff\x01 100%\n::stop::";
}

TEST(PlainDeathTest, Passes) { EXPECT_DEATH(abort(), ""); }

class Values : public testing::TestWithParam<int> {};
TEST_P(Values, AreEven) { EXPECT_EQ(GetParam() % 2, 0); }
INSTANTIATE_TEST_SUITE_P(Some, Values, testing::Values(2, 3));

template <typename Type>
class Types : public testing::Test {};
using SomeTypes = testing::Types<int, char>;
TYPED_TEST_SUITE(Types, SomeTypes);
TYPED_TEST(Types, AreWide) { EXPECT_GT(sizeof(TypeParam), 1U); }

class BadSetUp : public testing::Test {
 protected:
  static void SetUpTestSuite() { ADD_FAILURE() << "in set-up"; }
};
TEST_F(BadSetUp, NeverRuns) { SUCCEED(); }

}  // namespace
