#include "recorder/capture/doctest_output.h"

#include <algorithm>
#include <string_view>

namespace flakerec {
namespace {

CaseLog::Cause CauseOfDoctestFailure(std::string_view message) {
  if (message.starts_with("test case CRASHED: ")) return CaseLog::Cause::kSignal;
  return message.find(" THREW exception: ") != kNowhere ? CaseLog::Cause::kException
                                                        : CaseLog::Cause::kAssertion;
}

}  // namespace

bool DoctestOutputParser::Parse(const OutputLine& line) {
  if (CaseLog::Report* report = ReportFor(line)) {
    if (line.text.empty()) {
      CloseReport();
    } else {
      Extend(*report, line.text);
    }
    return true;
  }
  if (line.text.starts_with("[doctest] ")) log().NoteSilentCases();
  FollowHeading(line.text);
  return case_name_ && (ParseFailure(line, *case_name_) || ParseVerdict(line, *case_name_));
}

void DoctestOutputParser::FollowHeading(std::string_view line) {
  constexpr size_t kRuleWidth = 79;
  constexpr std::string_view kLabel = "TEST CASE:  ";
  if (line.size() - (line.find_last_not_of('=') + 1) >= kRuleWidth) {
    expected_ = Expected::kPlace;
  } else if (line.starts_with("[doctest] ")) {
    expected_ = Expected::kRule;
    case_name_.reset();
  } else if (expected_ == Expected::kPlace) {
    // The test may print such a rule itself.
    const auto place =
        line.ends_with(':') ? ParseSourceLine(line.substr(0, line.size() - 1)) : std::nullopt;
    if (place) case_place_ = place;
    expected_ = place ? Expected::kName : Expected::kRule;
  } else if (expected_ == Expected::kName &&
             (line.starts_with(kLabel) || line.starts_with("  Scenario:"))) {
    case_name_ = line.substr(line.starts_with(kLabel) ? kLabel.size() : 2);
    expected_ = Expected::kRule;
  }
}

bool DoctestOutputParser::ParseFailure(const OutputLine& line, const std::string& case_name) {
  const std::string_view text = line.text;
  const size_t start = std::min(text.find(": ERROR: "), text.find(": FATAL ERROR: "));
  if (start == kNowhere) return false;
  const auto place = ParseSourceLine(text.substr(0, start), case_place_.value().file);
  if (!place) return false;
  const std::string_view message = text.substr(text.find(": ", start + 1) + 2);
  CaseLog::Report& report = OpenReport(line.stream, case_name, place, message);
  report.cause = CauseOfDoctestFailure(message);
  report.moment.buffered_text = line.buffered_end;
  return true;
}

// What follows a case with `timeout`, `may_fail`, `should_fail` or `expected_failures`.
bool DoctestOutputParser::ParseVerdict(const OutputLine& line, const std::string& case_name) {
  const std::string& text = line.text;
  if (text.find(" so marking it as not failed") != kNowhere) {
    log().WithdrawReports(case_name);
    return true;
  }
  if (!text.ends_with("arking it as failed!") &&
      !text.starts_with("Test case exceeded time limit of ")) {
    return false;
  }
  OpenReport(line.stream, case_name, case_place_, text).moment.buffered_text = line.buffered_end;
  CloseReport();
  return true;
}

}  // namespace flakerec
