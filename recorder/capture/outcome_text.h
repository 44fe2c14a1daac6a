#pragma once

#include <string>

#include "traces_schema/manifest.h"

namespace flakerec {

// "exited with code 1" or "was killed by SIGSEGV".
std::string DescribeWaitStatus(int wait_status);

// The same, or "passed", "timed out" or "deadlocked".
std::string DescribeOutcome(const Manifest::Outcome& outcome);

}  // namespace flakerec
