#pragma once

#include <string>
#include <vector>

// These take the words that follow the command's name, and throw UsageError.
namespace flakerec {

// `flakerec ctest`. Returns the exit code, or dies of CTest's signal.
int CTestCommand(const std::vector<std::string>& words);

// `flakerec ctest-launcher`, which CTest starts for each test.
[[noreturn]] void CTestLauncherCommand(std::vector<std::string> words);

// `flakerec ctest-check [CONFIGURATION]`, which flakerec_record_tests() has a plain CTest start.
int CTestCheckCommand(const std::vector<std::string>& words);

}  // namespace flakerec
