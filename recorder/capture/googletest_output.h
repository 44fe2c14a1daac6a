#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "recorder/capture/case_log.h"
#include "recorder/capture/output_parser.h"

namespace flakerec {

// Finds the cases and failures in what GoogleTest's default printer wrote.
class GoogleTestOutputParser final : public OutputParser {
 public:
  explicit GoogleTestOutputParser(CaseLog& log) : log_(log) {}

  bool Parse(const OutputLine& line) override;
  void NoteFlush(Stream stream) override;

 private:
  bool ParseMarker(std::string_view line);
  void ParseRound(std::string_view line);
  void EndCase(std::string_view name, CaseLog::Result result);
  bool StartFailure(std::string_view line);
  std::string* OpenMessage();

  CaseLog& log_;
  CaseLog::Round round_;
  std::optional<size_t> running_case_;
  size_t first_failure_of_case_ = 0;
  std::optional<size_t> open_failure_;  // Its message goes on.
  Stream message_stream_ = Stream::kStdout;
};

}  // namespace flakerec
