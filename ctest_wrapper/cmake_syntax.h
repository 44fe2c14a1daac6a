#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace flakerec::ctest {

// One argument of a CMake command.
std::string CMakeLiteral(const std::string& text);

// The items of a CMake list, without the empty ones.
std::vector<std::string> ListItems(std::string_view list);

}  // namespace flakerec::ctest
