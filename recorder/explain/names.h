#pragma once

#include <string>

namespace flakerec::explain {

// A symbol, demangled, and without its return type, template arguments and parameters.
std::string ShortName(const char* symbol);

}  // namespace flakerec::explain
