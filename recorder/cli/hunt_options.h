#pragma once

#include <optional>
#include <string>
#include <vector>

#include "recorder/hunt/options.h"

// The command line that `hunt` and `verify` share.
namespace flakerec {

// "[OPTIONS] [--] COMMAND...". Nothing if help is wanted. Throws UsageError.
std::optional<hunt::Options> ParseHuntOptions(const std::vector<std::string>& words);

// How many words the option that starts with `word` takes up.
size_t HuntOptionLength(const std::string& word);

// A line for each option.
std::string HuntOptionsHelp();

}  // namespace flakerec
