#include "recorder/os/terminal_filter.h"

#include <gtest/gtest.h>

#include <map>

namespace flakerec {
namespace {

TEST(TerminalFilter, PassesTextAndColoursAloneHoweverTheyAreSplit) {
  const std::map<std::string, std::string> cases = {
      {"a\tb\r\n\xc3\xa9 \xe2\x80\x9c \xf0\x9f\x99\x82",
       "a\tb\r\n\xc3\xa9 \xe2\x80\x9c \xf0\x9f\x99\x82"},
      {"\x1b[0;31m\x1b[Kred", "\x1b[0;31m\x1b[Kred\x1b[m"},
      {"\x1b]52;c;eA==\a", R"(\x1b]52;c;eA==\x07)"},
      {"\x1bP$q\x1b[6n\x1b[2K", R"(\x1bP$q\x1b[6n\x1b[2K)"},
      {"\x9b \xc2\x9b \xe0\x82\x9b \xc0\x9b", R"(\x9b \xc2\x9b \xe0\x82\x9b \xc0\x9b)"},
      {"\xe2\x1b[6n", R"(\xe2\x1b[6n)"},
      {"\x1b[" + std::string(70, '1') + "m", R"(\x1b[)" + std::string(70, '1') + "m"},
      {"cut \xe2\x80", R"(cut \xe2\x80)"}};
  for (const auto& [input, expected] : cases) {
    for (size_t split = 0; split <= input.size(); ++split) {
      TerminalFilter filter;
      std::string shown = filter.Pass(input.substr(0, split));
      shown += filter.Pass(input.substr(split));
      EXPECT_EQ(shown + filter.Finish(), expected) << split;
    }
  }
}

}  // namespace
}  // namespace flakerec
