#pragma once

#include <string>
#include <string_view>

namespace flakerec::ctest {

// Whether a regular expression in CMake's dialect is found in `text`. As in CTest, one that is
// malformed matches nothing.
bool IsFound(std::string_view expression, const std::string& text);

}  // namespace flakerec::ctest
