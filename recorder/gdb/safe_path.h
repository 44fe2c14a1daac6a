#pragma once

#include <string>

namespace flakerec::gdb {

// The path by which GDB knows a file of the capture. GDB appends it to its sysroot, looks for a
// relative one in the user's folders, and prints it. So a path that is not absolute, plain and
// printable is replaced by one that is. The recorder takes its paths from /proc, and those stay.
std::string SafePath(const std::string& recorded);

}  // namespace flakerec::gdb
