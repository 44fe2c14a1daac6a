#pragma once

#include <string>
#include <string_view>

namespace flakerec {

// Makes a stream of a test's output safe for a terminal. Text, colours, tabs and line ends pass.
// Any other control is shown as \xNN, since it could set the clipboard or type into the shell.
class TerminalFilter {
 public:
  // Keeps back a character or a colour code that is not complete yet.
  std::string Pass(std::string_view bytes);
  // What was kept back, and the end of any colour.
  std::string Finish();

 private:
  std::string pending_;
  bool has_passed_colour_ = false;
};

}  // namespace flakerec
