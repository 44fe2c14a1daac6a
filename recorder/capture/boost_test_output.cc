#include "recorder/capture/boost_test_output.h"

#include <algorithm>
#include <string_view>

namespace flakerec {
namespace {

constexpr std::string_view kCheckpoint = "): last checkpoint";

// Of a failure that the execution monitor has caught, which no assertion has reported.
CaseLog::Cause CauseOfCaughtFailure(std::string_view message) {
  return message.starts_with("signal: ") || message.starts_with("memory access violation")
             ? CaseLog::Cause::kSignal
             : CaseLog::Cause::kException;
}

// From `FILE(LINE): last checkpoint: "name" test entry`. Empty for any other checkpoint.
std::string_view CaseAtCheckpoint(std::string_view line) {
  const size_t open = line.find(": \"", line.find(kCheckpoint));
  const size_t close = line.rfind("\" ");
  if (open == kNowhere || close == kNowhere || close < open + 3) return "";
  return line.substr(open + 3, close - open - 3);
}

}  // namespace

bool BoostTestOutputParser::Parse(const OutputLine& line) {
  const std::string& text = line.text;
  if (text.starts_with("Running ") &&
      (text.ends_with(" test case...") || text.ends_with(" test cases..."))) {
    log().NoteSilentCases();
  }
  return ParseFailure(line) || ContinueReport(line);
}

bool BoostTestOutputParser::ParseFailure(const OutputLine& line) {
  const std::string_view text = line.text;
  const size_t start = std::min(text.find("): error: in \""), text.find("): fatal error: in \""));
  if (start == kNowhere) return false;
  const size_t name_start = text.find('"', start) + 1;
  const size_t name_end = text.find("\": ", name_start);
  std::optional<SourceLine> place = ParseSourceLine(text.substr(0, start + 1));
  if (name_end == kNowhere || !place) return false;
  const std::string_view name = text.substr(name_start, name_end - name_start);
  if (place->file.ends_with("unknown location")) place.reset();
  CaseLog::Report& report = OpenReport(line.stream, std::string(name == "Test setup" ? "" : name),
                                       place, text.substr(name_end + 3));
  if (!place) report.cause = CauseOfCaughtFailure(report.message);
  return true;
}

bool BoostTestOutputParser::ContinueReport(const OutputLine& line) {
  const std::string& text = line.text;
  CaseLog::Report* report = ReportFor(line);
  const bool is_checkpoint = text.find(kCheckpoint) != kNowhere;
  const bool is_context =
      text == "Failure occurred in a following context:" ||
      (report != nullptr && text.starts_with("    ") &&
       report->message.find("\nFailure occurred in a following context:") != kNowhere);
  if (report == nullptr || (was_flushed() && !is_checkpoint && !is_context)) {
    CloseReport();
    return false;
  }
  if (is_checkpoint && report->file) {
    report->cause = CauseOfCaughtFailure(report->message);
    // An exception that knows where it was thrown is said to be in that function, not in the case.
    if (report->case_name.find('(') != kNowhere ||
        report->message.find("Throw in function " + report->case_name) != kNowhere)
      report->case_name = CaseAtCheckpoint(text);
  }
  Extend(*report, text);
  return true;
}

}  // namespace flakerec
