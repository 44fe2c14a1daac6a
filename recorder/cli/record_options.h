#pragma once

#include <span>
#include <stdexcept>
#include <string>

#include "recorder/capture/run_options.h"

namespace flakerec {

class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct RecordArguments {
  enum class Request { kRun, kHelp, kVersion };
  Request request = Request::kRun;
  RunOptions options;
};

// Reads the FLAKEREC_* variables, and then "[OPTIONS] [--] COMMAND...", which follows a first word
// that is skipped. Throws UsageError.
RecordArguments ParseRecordArguments(std::span<char* const> words);

// A line for each option.
std::string RecordOptionsHelp();

}  // namespace flakerec
