#include "recorder/cli/hunt_report.h"

#include <deque>
#include <iomanip>
#include <sstream>

#include "recorder/capture/console.h"
#include "recorder/capture/debug_information.h"
#include "recorder/capture/outcome_text.h"
#include "recorder/capture/quoting.h"
#include "recorder/capture/signal_state.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/standard_output.h"
#include "recorder/explain/explanation.h"
#include "recorder/report/markup.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {
namespace {

constexpr size_t kMostLines = 8;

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

// The last lines, or the first.
std::string Quote(const std::string& text, bool from_end) {
  constexpr size_t kMostColumns = 300;
  std::deque<std::string> kept;
  std::istringstream lines(text);
  // The recorder's own report comes last, and names a folder that is gone.
  for (std::string line; std::getline(lines, line) && !line.starts_with("flakerec: ");) {
    if (line.empty() || (kept.size() == kMostLines && !from_end)) continue;
    kept.push_back("  | " + Printable(line.substr(0, kMostColumns)) + "\n");
    if (kept.size() > kMostLines) kept.pop_front();
  }
  std::string quoted;
  for (const std::string& line : kept) quoted += line;
  return quoted;
}

std::string Conditions(const Manifest::Schedule& schedule) {
  std::string text;
  std::string exclusions;
  for (const Manifest::Variation& variation : schedule.variations) {
    if (variation.is_needed.value_or(variation.kind != "layout"))
      text += (variation.is_needed ? "It needs `" : "That run varied `") + variation.kind +
              "`: " + Printable(variation.text) + ".\n";
    if (variation.is_needed.value_or(false))
      exclusions += (exclusions.empty() ? "no-" : ",no-") + variation.kind;
  }
  if (!exclusions.empty())
    text += "If that cannot happen where the test runs, hunt on with --vary=" + exclusions + ".\n";
  if (schedule.delays == 0) return text;
  const bool is_shrunk = schedule.hunt && schedule.hunt->failed_reruns > 0;
  return text + (is_shrunk ? "It needs a stall of " : "That run had a stall of ") +
         explain::DurationText(static_cast<Nanoseconds>(schedule.stall_microseconds) *
                               kMicrosecond) +
         ". If no thread is ever held up for so long, hunt on with a shorter --max-delay.\n";
}

std::string DescribeFailure(const hunt::Outcome& outcome, const std::string& capture) {
  const Manifest& manifest = outcome.manifest;
  const bool has_message = !manifest.failures.empty() && manifest.failures.front().file;
  std::string text =
      Printable(manifest.test.name + " " + DescribeEnding(manifest)) + ".\n" +
      Quote(has_message ? manifest.failures.front().message : outcome.output, !has_message) +
      Conditions(manifest.schedule.value_or(Manifest::Schedule()));
  const Manifest::Hunt hunt =
      manifest.schedule.value_or(Manifest::Schedule()).hunt.value_or(Manifest::Hunt());
  if (outcome.has_put_aside && hunt.failed_control_runs == hunt.control_runs)
    text += "An earlier run was stopped for taking long. Files that it left may be the cause.\n";
  for (const std::string& warning : manifest.warnings)
    text += "Warning: " + Printable(warning) + ".\n";
  return text + Advice(capture, manifest) + "To see why, and to replay it:\n  flakerec explain " +
         ShellQuote(capture) + "\n  " + manifest.replay_command + "\n";
}

std::string DescribeSuccess(const hunt::Outcome& outcome) {
  // No failure in n runs bounds the rate below 3/n, with 95% confidence.
  const uint64_t runs = outcome.cases > 0 ? outcome.fewest_runs : outcome.runs;
  std::string text = outcome.cases > 0 ? "Each of " + CountText(outcome.cases, "case") +
                                             " ran at least " + CountText(runs, "time") + ". "
                                       : "";
  if (const std::vector<std::string>& names = outcome.cases_not_run; !names.empty()) {
    text = "No run has ended of " + std::to_string(names.size()) + " of its " +
           CountText(outcome.cases, "case") + ", such as " + Printable(names.front()) +
           ". Allow more --time, filter them out, or give a --timeout to capture a hang. ";
  }
  text += runs < 6 ? "That is too few to rule anything out.\n"
                   : "With 95% confidence, that rules out a failure that one hunted run in " +
                         std::to_string(runs / 3) + " would meet, with stalls of up to " +
                         explain::DurationText(outcome.longest_stall) +
                         ". It says nothing of rarer ones.\n";
  if (outcome.other_failures > 0)
    text += CountText(outcome.other_failures, "run") + " failed only in other cases.\n";
  if (outcome.failed_unrecorded_runs > 0) {
    return text + "But it FAILED " + std::to_string(outcome.failed_unrecorded_runs) + " of " +
           CountText(outcome.unrecorded_runs, "unrecorded run") +
           ", so recording hides that failure. It may need threads that run at once, or real "
           "time.\n" +
           Quote(outcome.output, true);
  }
  return outcome.unrecorded_runs == 0
             ? text
             : text + "It also passed " + CountText(outcome.unrecorded_runs, "unrecorded run") +
                   ".\n";
}

}  // namespace

int ReportHunt(const hunt::Outcome& outcome, const std::string& findings) {
  std::ostringstream seconds;
  seconds << std::fixed << std::setprecision(1) << static_cast<double>(outcome.time) / kSecond
          << " s";
  if (outcome.runs == 0 && !outcome.interruption) {
    Say("no run ended within " + seconds.str() +
        ", so nothing is known; allow more --time, or give a --timeout to capture a hang");
    return kExitUnusable;
  }
  std::ostringstream text;
  text << std::fixed << std::setprecision(1) << outcome.failed_runs << " of "
       << CountText(outcome.runs, "run") << " failed ("
       << 100.0 * static_cast<double>(outcome.failed_runs) /
              static_cast<double>(std::max<uint64_t>(outcome.runs, 1))
       << "%), in " << seconds.str() << ".\n"
       << findings;
  Print(text.str() +
        (outcome.capture ? DescribeFailure(outcome, *outcome.capture) : DescribeSuccess(outcome)));
  if (outcome.interruption && !outcome.capture) DieOfSignal(*outcome.interruption);
  if (outcome.capture) return kExitCaptured;
  return outcome.cases_not_run.empty() ? kExitSuccess : kExitUnusable;
}

}  // namespace flakerec
