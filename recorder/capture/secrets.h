#pragma once

#include <optional>
#include <string>
#include <vector>

#include "recorder/capture/run_options.h"

// The variables of this process's environment that look secret, by their name or their value.
namespace flakerec {

// A sentence that names the test's variables that look secret, if it has any. `dropped` are globs.
std::optional<std::string> WarnOfSecrets(const std::vector<std::string>& dropped);

// Takes them out of this process, and not just out of the test's environment: the manifest quotes
// the CI job's URL, and a test can read its parent's environment in /proc.
void DropSecrets();

// A sentence that says where DropSecrets would leave a copy of such a value: in the command, or in
// a variable that looks harmless. Those are not dropped, as PATH may well hold a weak password.
std::optional<std::string> WarnOfCopiedSecrets(const RunOptions& options);

}  // namespace flakerec
