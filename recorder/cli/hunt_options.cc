#include "recorder/cli/hunt_options.h"

#include <sched.h>

#include <algorithm>

#include "recorder/cli/record_options.h"
#include "recorder/os/cores.h"
#include "recorder/os/numbers.h"

namespace flakerec {
namespace {

constexpr uint64_t kDefaultRuns = 1000;
constexpr uint64_t kMostJobs = 1024;

constexpr const char* kOptionsHelp =
    R"(  --runs N                Give up after this many runs [1000, unless --time]
  --time SECONDS          Give up after this long
  -j, --jobs N            Runs at a time, in the same folder [one for each core]
  --no-shrink             Keep the first failure as it is
  --whole                 Never run a GoogleTest program's cases one at a time
  --real-time             Give the test the machine's clocks, and skip no sleep
)";

uint64_t ParseCount(const std::string& value, uint64_t most) {
  const uint64_t count = ParseNumber(value).value_or(0);
  if (count == 0 || count > most)
    throw UsageError("takes a whole number from 1 to " + std::to_string(most) + ", not '" + value +
                     "'");
  return count;
}

void ApplyCount(const std::string& name, const std::string& value, hunt::Options& options) {
  try {
    if (name == "--runs") options.runs = ParseCount(value, UINT32_MAX);
    if (name == "--time") options.time = ParseSeconds(value);
    if (name == "--jobs" || name == "-j") options.jobs = ParseCount(value, kMostJobs);
  } catch (const UsageError& error) {
    throw UsageError(name + " " + error.what());
  }
}

bool TakesValue(const std::string& name) {
  return name == "--runs" || name == "--time" || name == "--jobs" || name == "-j";
}

}  // namespace

size_t HuntOptionLength(const std::string& word) {
  return TakesValue(word) || RecordOptionLength(word) == 2 ? 2 : 1;
}

std::optional<hunt::Options> ParseHuntOptions(const std::vector<std::string>& words) {
  hunt::Options options;
  options.jobs = CountCores(1);
  bool has_virtual_time = true;
  std::vector<std::string> for_record = {"flakerec"};
  auto word = words.begin();
  for (; word != words.end() && word->starts_with('-') && *word != "--"; ++word) {
    const size_t name_size = word->starts_with("-j") ? 2 : std::min(word->find('='), word->size());
    const std::string name = word->substr(0, name_size);
    if (*word == "--no-shrink") {
      options.shrinks = false;
    } else if (*word == "--whole") {
      options.splits_cases = false;
    } else if (*word == "--real-time") {
      has_virtual_time = false;
    } else if (!TakesValue(name)) {
      for_record.push_back(*word);
      if (RecordOptionLength(*word) == 2 && word + 1 != words.end()) for_record.push_back(*++word);
    } else if (name_size < word->size()) {
      ApplyCount(name, word->substr(name_size + (name == "-j" ? 0 : 1)), options);
    } else {
      ApplyCount(name, word + 1 != words.end() ? *++word : "", options);
    }
  }
  for_record.insert(for_record.end(), word, words.end());
  RecordArguments arguments = ParseRecordArguments(std::move(for_record));
  if (arguments.request != RecordArguments::Request::kRun) return std::nullopt;
  options.run = std::move(arguments.options);
  options.run.has_virtual_time = has_virtual_time;
  if (!options.runs && !options.time) options.runs = kDefaultRuns;
  return options;
}

std::string HuntOptionsHelp() { return kOptionsHelp + RecordOptionsHelp(); }

}  // namespace flakerec
