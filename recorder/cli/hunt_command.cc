#include "recorder/cli/hunt_command.h"

#include <sched.h>

#include <algorithm>
#include <iomanip>
#include <sstream>

#include "recorder/capture/debug_information.h"
#include "recorder/capture/outcome_text.h"
#include "recorder/capture/quoting.h"
#include "recorder/capture/signal_state.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/record_options.h"
#include "recorder/cli/standard_output.h"
#include "recorder/hunt/hunt.h"
#include "recorder/os/numbers.h"
#include "recorder/report/markup.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {
namespace {

constexpr uint64_t kDefaultRuns = 1000;
constexpr uint64_t kMostJobs = 1024;

constexpr const char* kHelp = R"(Usage: flakerec hunt [OPTIONS] [--] COMMAND...

Runs a test under --chaos until it fails, then looks for the fewest forced
switches that still make it fail. Exits 1 with a capture, 0 if no run fails.

Example:
  flakerec hunt ./queue_test --gtest_filter=Queue.Drains

Options:
  --runs N                Give up after this many runs [1000, unless --time]
  --time SECONDS          Give up after this long
  -j, --jobs N            Runs at a time, in the same folder [one for each core]
  --no-shrink             Keep the first failure as it is
)";

size_t CountCores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
}

uint64_t ParseCount(const std::string& value, uint64_t most) {
  const uint64_t count = ParseNumber(value).value_or(0);
  if (count == 0 || count > most)
    throw UsageError("takes a whole number from 1 to " + std::to_string(most) + ", not '" + value +
                     "'");
  return count;
}

void Apply(const std::string& name, const std::string& value, hunt::Options& options) {
  try {
    if (name == "--runs") options.runs = ParseCount(value, UINT32_MAX);
    if (name == "--time") options.time = ParseSeconds(value);
    if (name == "--jobs" || name == "-j") options.jobs = ParseCount(value, kMostJobs);
  } catch (const UsageError& error) {
    throw UsageError(name + " " + error.what());
  }
}

// Nothing if help is wanted.
std::optional<hunt::Options> Parse(const std::vector<std::string>& words) {
  hunt::Options options;
  options.jobs = CountCores();
  std::vector<std::string> for_record = {"flakerec"};
  auto word = words.begin();
  for (; word != words.end() && word->starts_with('-') && *word != "--"; ++word) {
    const size_t name_size = word->starts_with("-j") ? 2 : std::min(word->find('='), word->size());
    const std::string name = word->substr(0, name_size);
    if (*word == "--no-shrink") {
      options.shrinks = false;
    } else if (name != "--runs" && name != "--time" && name != "--jobs" && name != "-j") {
      for_record.push_back(*word);
      if (RecordOptionLength(*word) == 2 && word + 1 != words.end()) for_record.push_back(*++word);
    } else if (name_size < word->size()) {
      Apply(name, word->substr(name_size + (name == "-j" ? 0 : 1)), options);
    } else {
      Apply(name, word + 1 != words.end() ? *++word : "", options);
    }
  }
  for_record.insert(for_record.end(), word, words.end());
  RecordArguments arguments = ParseRecordArguments(std::move(for_record));
  if (arguments.request != RecordArguments::Request::kRun) return std::nullopt;
  options.run = std::move(arguments.options);
  if (!options.runs && !options.time) options.runs = kDefaultRuns;
  return options;
}

std::string Advice(const std::string& capture, const Manifest& manifest) {
  ProgramList programs;
  try {
    TraceReader trace(capture + "/" + manifest.trace.path);
    while (const std::optional<Event> event = trace.Next()) programs.Read(*event);
  } catch (const UnusableTrace&) {
    return "";  // The manifest has a warning of that.
  }
  const std::optional<std::string> advice = AdviseOnDebugInfo(programs, manifest.test);
  return advice ? Printable(*advice) + ".\n" : "";
}

std::string Report(const hunt::Outcome& outcome) {
  std::ostringstream text;
  text << std::fixed << std::setprecision(1) << outcome.failed_runs << " of "
       << CountText(outcome.runs, "run") << " failed ("
       << 100.0 * static_cast<double>(outcome.failed_runs) /
              static_cast<double>(std::max<uint64_t>(outcome.runs, 1))
       << "%), in " << static_cast<double>(outcome.time) / kSecond << " s.\n";
  if (!outcome.capture) return text.str();
  text << Printable(outcome.manifest.test.name + " " + DescribeEnding(outcome.manifest)) << ".\n";
  for (const std::string& warning : outcome.manifest.warnings)
    text << "Warning: " << Printable(warning) << ".\n";
  text << Advice(*outcome.capture, outcome.manifest);
  text << "To see why, and to replay it:\n  flakerec explain " << ShellQuote(*outcome.capture)
       << "\n  " << outcome.manifest.replay_command << "\n";
  return text.str();
}

}  // namespace

int HuntCommand(const std::vector<std::string>& words) {
  const std::optional<hunt::Options> options = Parse(words);
  if (!options) {
    Print(kHelp + RecordOptionsHelp());
    return kExitSuccess;
  }
  const hunt::Outcome outcome = hunt::Hunt(*options);
  Print(Report(outcome));
  if (outcome.interruption && !outcome.capture) DieOfSignal(*outcome.interruption);
  return outcome.capture ? kExitCaptured : kExitSuccess;
}

}  // namespace flakerec
