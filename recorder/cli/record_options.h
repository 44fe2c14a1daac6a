#pragma once

#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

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
RecordArguments ParseRecordArguments(std::vector<std::string> words);

// How many words the option that starts with `word` takes up. Zero if it is none of these.
size_t RecordOptionLength(std::string_view word);

// "500M", and "1.5" as nanoseconds. Both throw UsageError, whose text lacks the option's name.
uint64_t ParseSize(const std::string& value);
int64_t ParseSeconds(const std::string& value);

// A line for each option.
std::string RecordOptionsHelp();

}  // namespace flakerec
