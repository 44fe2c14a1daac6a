#include "recorder/capture/framework_output.h"

#include <algorithm>

#include "recorder/capture/boost_test_output.h"
#include "recorder/capture/catch2_output.h"
#include "recorder/capture/doctest_output.h"
#include "recorder/capture/googletest_output.h"
#include "recorder/capture/quoting.h"

namespace flakerec {
namespace {

// The last few bytes of the line whose newline is at `end`, as OutputLine describes them.
AddressRange BufferedEnd(const Write& write, size_t start, size_t end) {
  constexpr size_t kBytes = 8;
  if (write.source.is_null() || end + 1 == write.text.size()) return {};
  const size_t size = std::min(kBytes, end + 1 - start);
  return {write.source + (end + 1 - size), size};
}

}  // namespace

FrameworkOutput::FrameworkOutput(CaseLog& log) {
  // First, since it alone knows when a case is running, and so what is the test's own output.
  parsers_.push_back(std::make_unique<GoogleTestOutputParser>(log));
  parsers_.push_back(std::make_unique<Catch2OutputParser>(log));
  parsers_.push_back(std::make_unique<DoctestOutputParser>(log));
  parsers_.push_back(std::make_unique<BoostTestOutputParser>(log));
}

void FrameworkOutput::Feed(const Write& write) {
  const std::string_view text = write.text;
  std::string& partial = PartialLine(write.stream);
  for (size_t start = 0; start < text.size();) {
    const size_t end = std::min(text.find('\n', start), text.size());
    partial += text.substr(start, std::min(end - start, CaseLog::kMaxTextBytes - partial.size()));
    if (end == text.size()) break;
    const OutputLine line{write.stream, WithoutColours(partial), BufferedEnd(write, start, end)};
    for (const auto& parser : parsers_) {
      if (parser->Parse(line)) break;
    }
    partial.clear();
    start = end + 1;
  }
  constexpr size_t kSmallestStdioBuffer = 1024;
  if (!text.ends_with('\n') || text.size() % kSmallestStdioBuffer == 0) return;
  for (const auto& parser : parsers_) parser->NoteFlush(write.stream);
}

void FrameworkOutput::Finish() {
  for (const Stream stream : {Stream::kStdout, Stream::kStderr}) {
    if (!PartialLine(stream).empty()) Feed({stream, "\n", Address(), 0});
  }
  for (const auto& parser : parsers_) parser->Finish();
}

}  // namespace flakerec
