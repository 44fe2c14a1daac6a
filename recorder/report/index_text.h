#pragma once

#include <string>

#include "traces_schema/index.h"

// The sentences that the page, the job summary and the terminal share.
namespace flakerec {

// "3 failed runs of 2 tests: 1 flaky, 1 consistently failing"
std::string DescribeIndex(const Index& index);

// "2 captures (3.0 MB) did not fit in 5.0 MB", or nothing.
std::string DescribeDropped(const Index& index);

// What to do about failed tests that have no capture, or nothing.
std::string AdviseOnUncaptured(const Index& index);

// "failed 2 of 5 runs"
std::string DescribeRate(const Index::Group& group);

// "Suspected cause: a race on `count`, at queue.cc:12"
std::string DescribeCause(const Index::Cause& cause);

}  // namespace flakerec
