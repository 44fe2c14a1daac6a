#include "recorder/verify/source_position.h"

#include <gtest/gtest.h>

namespace flakerec::verify {
namespace {

using Indexes = std::vector<size_t>;

SourcePosition At(const char* function, uint64_t function_line, uint64_t line,
                  std::vector<int> columns) {
  return {"queue.cc", function, line, function_line, std::move(columns)};
}

TEST(FindAgain, FollowsALineThatHasMovedWithinItsFunction) {
  const std::vector candidates = {At("Pop", 40, 42, {0, 3}), At("Pop", 40, 45, {0, 7, 9}),
                                  At("Push", 60, 62, {0, 7, 9})};
  EXPECT_EQ(FindAgain(At("Pop", 10, 12, {0, 7, 9}), candidates), Indexes{1});
}

TEST(FindAgain, TakesTheNearestForALineThatHasChanged) {
  const std::vector candidates = {At("Pop", 40, 41, {0, 3}), At("Pop", 40, 46, {0, 4})};
  EXPECT_EQ(FindAgain(At("Pop", 10, 15, {0, 7, 9}), candidates), Indexes{1});
}

TEST(FindAgain, FollowsARenamedFunctionOnlyByATellingShape) {
  const std::vector candidates = {At("Take", 40, 41, {0}), At("Take", 40, 42, {0, 7, 9})};
  EXPECT_EQ(FindAgain(At("Pop", 10, 12, {0, 7, 9}), candidates), Indexes{1});
  EXPECT_EQ(FindAgain(At("Pop", 10, 11, {0}), candidates), Indexes{});
}

}  // namespace
}  // namespace flakerec::verify
