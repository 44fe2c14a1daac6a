#pragma once

#include <string>

namespace flakerec::syscalls {

// docs/syscalls.md, from the table.
std::string SupportPage();

}  // namespace flakerec::syscalls
