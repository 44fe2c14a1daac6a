#pragma once

#include <string>
#include <vector>

// Both take the words that follow the command's name, and throw UsageError.
namespace flakerec {

// `flakerec ctest`. Returns the exit code, or dies of CTest's signal.
int CTestCommand(const std::vector<std::string>& words);

// `flakerec ctest-launcher`, which CTest starts for each test.
[[noreturn]] void CTestLauncherCommand(const std::vector<std::string>& words);

}  // namespace flakerec
