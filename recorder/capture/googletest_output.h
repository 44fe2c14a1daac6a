#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>

#include "recorder/capture/case_log.h"
#include "traces_schema/effect.h"

namespace flakerec {

// Finds the cases and failures in what GoogleTest's default printer wrote.
class GoogleTestOutputParser {
 public:
  explicit GoogleTestOutputParser(CaseLog& log) : log_(log) {}

  // Takes one write of the test.
  void Feed(Stream stream, std::string_view text);
  // Takes the lines that have no end.
  void Finish();

 private:
  void ParseLine(Stream stream, const std::string& line);
  bool ParseMarker(std::string_view line);
  void ParseRound(std::string_view line);
  void EndCase(std::string_view name, CaseLog::Result result);
  bool StartFailure(std::string_view line);
  std::string* OpenMessage();

  CaseLog& log_;
  std::array<std::string, 2> partial_lines_;
  CaseLog::Round round_;
  std::optional<size_t> running_case_;
  size_t first_failure_of_case_ = 0;
  std::optional<size_t> open_failure_;  // Its message goes on.
  Stream message_stream_ = Stream::kStdout;
};

}  // namespace flakerec
