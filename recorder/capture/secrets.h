#pragma once

#include <optional>
#include <string>
#include <vector>

namespace flakerec {

// A sentence that names the test's variables that look secret, if it has any. `dropped` are globs.
std::optional<std::string> WarnOfSecrets(const std::vector<std::string>& dropped);

}  // namespace flakerec
