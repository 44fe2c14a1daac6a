#pragma once

#include "recorder/capture/report_parser.h"

namespace flakerec {

// Reads Boost.Test's human-readable log, which it flushes after each entry:
//
//   queue_test.cc(14): error: in "suite/name": check size == 1 has failed [2 != 1]
//   unknown location(0): fatal error: in "suite/name": std::runtime_error: no room
//   queue_test.cc(12): last checkpoint: "name" test entry
class BoostTestOutputParser final : public ReportParser {
 public:
  using ReportParser::ReportParser;

  bool Parse(const OutputLine& line) override;

 private:
  bool ParseFailure(const OutputLine& line);
  bool ContinueReport(const OutputLine& line);
};

}  // namespace flakerec
