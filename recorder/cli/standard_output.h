#pragma once

#include <exception>
#include <string_view>

namespace flakerec {

// Nobody reads our stdout any more, as in `flakerec dump CAPTURE | head`.
class OutputClosed : public std::exception {};

// Throws OutputClosed, or std::system_error.
void Print(std::string_view bytes);

}  // namespace flakerec
