#include "recorder/capture/report_parser.h"

#include <algorithm>
#include <utility>

#include "recorder/os/numbers.h"

namespace flakerec {

std::optional<ReportParser::SourceLine> ReportParser::ParseSourceLine(
    std::string_view text, std::string_view likely_file) {
  const bool has_brackets = text.ends_with(')');
  if (has_brackets) text.remove_suffix(1);
  const size_t separator = text.rfind(has_brackets ? '(' : ':');
  if (separator == std::string_view::npos) return std::nullopt;
  const std::optional<uint64_t> number = ParseNumber(text.substr(separator + 1));
  if (!number) return std::nullopt;
  std::string_view file = text.substr(0, separator);
  if (!likely_file.empty() && file.ends_with(likely_file)) {
    // Unless the extra text is part of a path: "my_" or "tests/" before "queue.cc".
    const std::string_view extra = file.substr(0, file.size() - likely_file.size());
    if (likely_file.starts_with('/') || extra.find_first_of(" :") != std::string_view::npos ||
        extra.ends_with('.')) {
      file = likely_file;
    }
  }
  return SourceLine{std::string(file), *number};
}

CaseLog::Report& ReportParser::OpenReport(Stream stream, std::string case_name,
                                          const std::optional<SourceLine>& place,
                                          std::string_view message) {
  CloseReport();
  stream_ = stream;
  was_flushed_ = false;
  CaseLog::Report& report = report_.emplace();
  report.case_name = std::move(case_name);
  if (place) report.file = place->file;
  if (place && place->number != 0) report.line = place->number;
  report.message = message;
  report.moment = log_.now();
  return report;
}

CaseLog::Report* ReportParser::ReportFor(const OutputLine& line) {
  return report_ && line.stream == stream_ ? &*report_ : nullptr;
}

void ReportParser::Extend(CaseLog::Report& report, std::string_view line) {
  if (report.message.size() >= CaseLog::kMaxTextBytes) return;
  if (!report.message.empty()) report.message += '\n';
  report.message += line;
}

void ReportParser::CloseReport() {
  if (report_) log_.AddReport(std::move(*report_));
  report_.reset();
}

}  // namespace flakerec
