#pragma once

#include <optional>
#include <string>
#include <vector>

#include "recorder/capture/report_parser.h"

namespace flakerec {

// Reads the console reporter of Catch2 2 and 3, which flushes after each failure:
//
//   ---------------------------
//   the case's name
//     a section's name
//   ---------------------------
//   queue_test.cc:12
//   ...........................
//
//   queue_test.cc:14: FAILED:
//     CHECK( size == 1 )
//   with expansion:
//     2 == 1
class Catch2OutputParser final : public ReportParser {
 public:
  using ReportParser::ReportParser;

  bool Parse(const OutputLine& line) override;

 private:
  bool ContinueReport(const OutputLine& line);
  void FollowHeading(const std::string& line);

  // The first lines after the last rule of dashes, and after the one before it.
  std::optional<std::vector<std::string>> after_rule_;
  std::vector<std::string> between_rules_;
  // From the last heading.
  std::optional<std::string> case_name_;
  std::string case_file_;
};

}  // namespace flakerec
