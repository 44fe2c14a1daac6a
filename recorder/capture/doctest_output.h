#pragma once

#include <optional>
#include <string>

#include "recorder/capture/report_parser.h"

namespace flakerec {

// Reads doctest's console reporter, which flushes only at the end of the run:
//
//   ===========================
//   queue_test.cc:12:
//   TEST CASE:  the case's name
//     a subcase's name
//
//   queue_test.cc:14: ERROR: CHECK( size == 1 ) is NOT correct!
//     values: CHECK( 2 == 1 )
class DoctestOutputParser final : public ReportParser {
 public:
  using ReportParser::ReportParser;

  bool Parse(const OutputLine& line) override;

 private:
  void FollowHeading(std::string_view line);
  bool ParseFailure(const OutputLine& line, const std::string& case_name);
  bool ParseVerdict(const OutputLine& line, const std::string& case_name);

  enum class Expected { kRule, kPlace, kName };
  Expected expected_ = Expected::kRule;
  // From the last heading.
  std::optional<SourceLine> case_place_;
  std::optional<std::string> case_name_;
};

}  // namespace flakerec
