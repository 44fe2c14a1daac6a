#include "recorder/capture/googletest_output.h"

#include <algorithm>
#include <charconv>
#include <span>
#include <utility>

#include "recorder/syscalls/buffered_calls.h"

namespace flakerec {
namespace {

constexpr size_t kNowhere = std::string_view::npos;

std::string WithoutColours(std::string_view line) {
  if (line.ends_with('\r')) line.remove_suffix(1);
  std::string plain;
  for (size_t start = 0; (start = line.find("\x1b[")) != kNowhere;) {
    plain += line.substr(0, start);
    const size_t last = line.find_first_not_of("0123456789;", start + 2);
    line.remove_prefix(last == kNowhere ? line.size() : last + 1);
  }
  return plain += line;
}

// A marker need not start its line: the test may have printed a line with no end before it.
std::optional<std::string_view> TextAfter(std::string_view marker, std::string_view line) {
  const size_t start = line.find(marker);
  if (start == kNowhere) return std::nullopt;
  return line.substr(start + marker.size());
}

// From "Suite.Case, where GetParam() = 1 (0 ms)".
std::string_view CaseName(std::string_view text) {
  return text.substr(0, text.find_first_of(", "));
}

std::string_view AsText(std::span<const uint8_t> bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

void FeedBufferedOutput(const Bytes& records, EventNumber number, GoogleTestOutputParser& parser) {
  for (const BufferedCall& call : ParseBufferedCalls(records)) {
    for (const BufferedChunk& chunk : call.chunks) {
      if (chunk.kind == preload::ChunkKind::kStdout) {
        parser.Feed(Stream::kStdout, AsText(chunk.bytes), number);
      } else if (chunk.kind == preload::ChunkKind::kStderr) {
        parser.Feed(Stream::kStderr, AsText(chunk.bytes), number);
      }
    }
  }
}

}  // namespace

void GoogleTestOutputParser::Feed(Stream stream, std::string_view text, EventNumber event) {
  event_ = Raw(event);
  // GoogleTest flushes after each failure, so a message ends with its write, unless stdio made that
  // write because its buffer was full.
  constexpr size_t kSmallestStdioBuffer = 1024;
  const bool flushed = text.ends_with('\n') && text.size() % kSmallestStdioBuffer != 0;
  std::string& partial = partial_lines_[stream == Stream::kStdout ? 0 : 1];
  while (!text.empty()) {
    const size_t end = text.find('\n');
    partial += text.substr(0, std::min(end, kMaxTextBytes - partial.size()));
    if (end == kNowhere) break;
    ParseLine(stream, WithoutColours(partial));
    partial.clear();
    text.remove_prefix(end + 1);
  }
  if (flushed && in_message_ && stream == message_stream_ && !failures_.back().message.empty()) {
    in_message_ = false;
  }
}

std::vector<Manifest::Failure> GoogleTestOutputParser::Finish(
    const std::optional<std::string>& ending, EventNumber last_event) {
  for (const Stream stream : {Stream::kStdout, Stream::kStderr}) {
    if (!partial_lines_[stream == Stream::kStdout ? 0 : 1].empty()) Feed(stream, "\n", last_event);
  }
  if (ending && !running_case_.empty()) {
    std::string message = "The test " + *ending + " in this case.";
    if (!last_error_line_.empty()) message += "\nLast line on stderr: " + last_error_line_;
    failures_.push_back({running_case_, std::nullopt, std::nullopt, message, Raw(last_event)});
  }
  for (Manifest::Failure& failure : failures_) {
    failure.message.erase(failure.message.find_last_not_of('\n') + 1);
  }
  return std::move(failures_);
}

void GoogleTestOutputParser::ParseLine(Stream stream, const std::string& line) {
  if (ParseMarker(line) || line.ends_with(": Skipped")) {
    in_message_ = false;
  } else if (StartFailure(line)) {
    message_stream_ = stream;
  } else if (in_message_ && stream == message_stream_) {
    std::string& message = failures_.back().message;
    message += (line + "\n").substr(0, kMaxTextBytes - message.size());
  } else if (stream == Stream::kStderr && !line.empty()) {
    last_error_line_ = line;
  }
}

bool GoogleTestOutputParser::ParseMarker(std::string_view line) {
  if (line.find('[') == kNowhere) return false;
  if (const auto started = TextAfter("[ RUN      ] ", line)) {
    running_case_ = CaseName(*started);
    last_error_line_.clear();
  } else if (const auto passed = TextAfter("[       OK ] ", line)) {
    EndCase(CaseName(*passed), false);
  } else if (const auto skipped = TextAfter("[  SKIPPED ] ", line)) {
    EndCase(CaseName(*skipped), false);
  } else if (const auto failed = TextAfter("[  FAILED  ] ", line)) {
    EndCase(CaseName(*failed), true);
  } else if (!TextAfter("[----------]", line) && !TextAfter("[==========]", line)) {
    return false;
  }
  first_failure_of_case_ = failures_.size();
  return true;
}

void GoogleTestOutputParser::EndCase(std::string_view name, bool failed) {
  if (running_case_.empty()) {
    // With --gtest_brief, a case is named only after its failures.
    if (!failed) return;
    for (size_t index = first_failure_of_case_; index < failures_.size(); ++index) {
      failures_[index].test_case = name;
    }
    return;
  }
  if (!failed) {
    // Whatever looked like a failure in a passing case was the test's own output.
    failures_.resize(first_failure_of_case_);
  } else if (failures_.size() == first_failure_of_case_) {
    Add({running_case_, std::nullopt, std::nullopt, "The case failed.", event_});
  }
  running_case_.clear();
}

// "FILE:LINE: Failure", or in a case "FILE: Failure", or "unknown file: Failure".
bool GoogleTestOutputParser::StartFailure(std::string_view line) {
  constexpr std::string_view kSuffix = ": Failure";
  if (!line.ends_with(kSuffix)) return false;
  std::string_view place = line.substr(0, line.size() - kSuffix.size());
  Manifest::Failure failure{running_case_, std::nullopt, std::nullopt, "", event_};
  if (const size_t colon = place.rfind(':'); colon != kNowhere) {
    uint64_t number = 0;
    const char* end = place.data() + place.size();
    const auto parsed = std::from_chars(place.data() + colon + 1, end, number);
    if (parsed.ec == std::errc() && parsed.ptr == end) {
      failure.line = number;
      place = place.substr(0, colon);
    }
  }
  if (!place.ends_with("unknown file")) {
    if (!failure.line && running_case_.empty()) return false;
    failure.file = place;
  }
  in_message_ = failures_.size() < kMaxFailures;
  Add(std::move(failure));
  return true;
}

void GoogleTestOutputParser::Add(Manifest::Failure failure) {
  if (failures_.size() < kMaxFailures) failures_.push_back(std::move(failure));
}

std::vector<Manifest::Failure> FindGoogleTestFailures(TraceSource& trace,
                                                      const std::string& ending) {
  GoogleTestOutputParser parser;
  uint64_t count = 0;
  bool test_ran_on = false;
  while (const std::optional<Event> event = trace.Next()) {
    const auto number = static_cast<EventNumber>(++count);
    if (const auto* calls = std::get_if<event::BufferedCalls>(&event->body)) {
      FeedBufferedOutput(calls->records, number, parser);
    }
    if (const auto* end = std::get_if<event::End>(&event->body)) {
      test_ran_on = end->reason == event::EndReason::kRecordingStopped;
    }
    for (const Effect& effect : event->effects) {
      if (const auto* output = std::get_if<effect::Output>(&effect)) {
        parser.Feed(output->stream, AsText(output->bytes), number);
      }
    }
  }
  return parser.Finish(test_ran_on ? std::nullopt : std::optional(ending),
                       static_cast<EventNumber>(count));
}

}  // namespace flakerec
