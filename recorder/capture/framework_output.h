#pragma once

#include <array>
#include <memory>
#include <string>
#include <vector>

#include "recorder/capture/case_log.h"
#include "recorder/capture/event_output.h"
#include "recorder/capture/output_parser.h"

namespace flakerec {

// Splits a test's output into lines, for the parser of each framework that flakerec knows.
class FrameworkOutput {
 public:
  explicit FrameworkOutput(CaseLog& log);

  void Feed(const Write& write);
  // Takes the lines that have no end.
  void Finish();

 private:
  std::string& PartialLine(Stream stream) {
    return partial_lines_[stream == Stream::kStdout ? 0 : 1];
  }

  std::vector<std::unique_ptr<OutputParser>> parsers_;
  std::array<std::string, 2> partial_lines_;
};

}  // namespace flakerec
