#pragma once

#include <string>

#include "traces_schema/manifest.h"

namespace flakerec {

// "exited with code 1" or "was killed by SIGSEGV".
std::string DescribeWaitStatus(int wait_status);

// The same, or "passed", "timed out" or "deadlocked".
std::string DescribeOutcome(const Manifest::Outcome& outcome);

// "Queue.Drains at queue_test.cc:41", as far as that is known.
std::string DescribePlace(const Manifest::Failure& failure);

// The outcome, and then the first failure in brackets.
std::string DescribeEnding(const Manifest& manifest);

}  // namespace flakerec
