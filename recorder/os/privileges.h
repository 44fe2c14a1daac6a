#pragma once

#include <string>

namespace flakerec {

// Whether the program is setuid or setgid to someone other than us, or has file capabilities.
bool RaisesPrivileges(const std::string& path);

// Whether this process could gain those, and one that it traces could not.
bool TracingWithholdsPrivileges();

}  // namespace flakerec
