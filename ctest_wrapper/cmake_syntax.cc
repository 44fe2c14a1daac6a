#include "ctest_wrapper/cmake_syntax.h"

namespace flakerec::ctest {

std::string CMakeLiteral(const std::string& text) {
  std::string equals;
  while ((text + "]").find("]" + equals + "]") != std::string::npos) equals += '=';
  return "[" + equals + "[" + text + "]" + equals + "]";
}

// A semicolon separates nothing after a backslash, or where the square brackets do not balance.
std::vector<std::string> ListItems(std::string_view list) {
  std::vector<std::string> items(1);
  int depth = 0;
  for (size_t index = 0; index < list.size(); ++index) {
    if (list.substr(index).starts_with("\\;")) {
      items.back() += list[++index];
    } else if (list[index] == ';' && depth == 0) {
      items.emplace_back();
    } else {
      depth += list[index] == '[' ? 1 : list[index] == ']' ? -1 : 0;
      items.back() += list[index];
    }
  }
  std::erase(items, "");
  return items;
}

}  // namespace flakerec::ctest
