#pragma once

#include <string>
#include <vector>

// Running another program, found on the PATH. Both throw std::system_error if it cannot start.
namespace flakerec {

// Returns its wait status. Meanwhile a signal that would end this process is left to the child:
// one from the terminal has reached it already, and any other is passed on.
int RunInForeground(const std::vector<std::string>& command);

// Returns what it writes to stdout, and discards its stderr.
std::string ReadOutputOf(const std::vector<std::string>& command);

}  // namespace flakerec
