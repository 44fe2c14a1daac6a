#pragma once

#include <string>
#include <string_view>

#include "traces_schema/address.h"
#include "traces_schema/effect.h"

namespace flakerec {

inline constexpr size_t kNowhere = std::string_view::npos;

// A line of the test's output, without its colours or its end.
struct OutputLine {
  Stream stream = Stream::kStdout;
  std::string text;
  // Where its last bytes were in the test's memory, if their write went on with more text. They
  // have then waited in a buffer.
  AddressRange buffered_end;
};

// Finds cases and failures in what one test framework prints by default, for a CaseLog.
class OutputParser {
 public:
  virtual ~OutputParser() = default;

  // Returns whether the line is this framework's, or of one of its cases. No other parser then
  // sees it.
  virtual bool Parse(const OutputLine& line) = 0;
  // The lines so far have been flushed on purpose, and not because a buffer was full.
  virtual void NoteFlush(Stream /*stream*/) {}
  virtual void Finish() {}
};

}  // namespace flakerec
