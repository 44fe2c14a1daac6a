#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "traces_schema/manifest.h"
#include "traces_schema/trace_source.h"

namespace flakerec {

// Finds the failures in what GoogleTest's default printer wrote.
class GoogleTestOutputParser {
 public:
  static constexpr size_t kMaxFailures = 200;
  static constexpr size_t kMaxTextBytes = 8192;  // Of a line, and of a message.

  // Takes one write of the test.
  void Feed(Stream stream, std::string_view text, EventNumber event);

  // If the output is all there, `ending` says how the test ended ("timed out"), and a case that is
  // still running is a failure too.
  std::vector<Manifest::Failure> Finish(const std::optional<std::string>& ending,
                                        EventNumber last_event);

 private:
  void ParseLine(Stream stream, const std::string& line);
  bool ParseMarker(std::string_view line);
  void EndCase(std::string_view name, bool failed);
  bool StartFailure(std::string_view line);
  void Add(Manifest::Failure failure);

  std::array<std::string, 2> partial_lines_;
  std::vector<Manifest::Failure> failures_;
  std::string running_case_;
  std::string last_error_line_;  // In the running case.
  size_t first_failure_of_case_ = 0;
  bool in_message_ = false;
  Stream message_stream_ = Stream::kStdout;
  uint64_t event_ = 0;
};

// Parses all the output in a trace.
std::vector<Manifest::Failure> FindGoogleTestFailures(TraceSource& trace,
                                                      const std::string& ending);

}  // namespace flakerec
