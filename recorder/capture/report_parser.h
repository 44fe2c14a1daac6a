#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "recorder/capture/case_log.h"
#include "recorder/capture/output_parser.h"

namespace flakerec {

// The common part of the parsers for frameworks that print nothing of a case until it fails, and
// then a report of several lines.
class ReportParser : public OutputParser {
 public:
  explicit ReportParser(CaseLog& log) : log_(log) {}

  void NoteFlush(Stream stream) final { was_flushed_ |= stream == stream_; }
  void Finish() final { CloseReport(); }

 protected:
  struct SourceLine {
    std::string file;
    uint64_t number = 0;
  };

  // From "FILE:LINE" or "FILE(LINE)". The test may have left a line without an end just before, so
  // a FILE that ends with `likely_file` is taken to be that.
  static std::optional<SourceLine> ParseSourceLine(std::string_view text,
                                                   std::string_view likely_file = "");

  // The report starts at this moment. Any earlier one is closed.
  CaseLog::Report& OpenReport(Stream stream, std::string case_name,
                              const std::optional<SourceLine>& place, std::string_view message);
  // Null unless a report is open, and `line` is in its stream.
  CaseLog::Report* ReportFor(const OutputLine& line);
  static void Extend(CaseLog::Report& report, std::string_view line);
  void CloseReport();

  // Since the report was opened. A terminal flushes each line, so the report may still go on.
  bool was_flushed() const { return was_flushed_; }
  CaseLog& log() { return log_; }

 private:
  CaseLog& log_;
  std::optional<CaseLog::Report> report_;
  Stream stream_ = Stream::kStdout;
  bool was_flushed_ = false;
};

}  // namespace flakerec
