#include "recorder/capture/googletest_output.h"

#include <algorithm>
#include <utility>

#include "recorder/os/numbers.h"

namespace flakerec {
namespace {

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

// The number between `marker` and the next space or bracket.
std::optional<uint64_t> NumberAfter(std::string_view marker, std::string_view line) {
  const std::string_view text = TextAfter(marker, line).value_or("");
  return ParseNumber(text.substr(0, text.find_first_of(" )")));
}

}  // namespace

// GoogleTest flushes after each failure, so a message ends there.
void GoogleTestOutputParser::NoteFlush(Stream stream) {
  const std::string* message = OpenMessage();
  if (stream == message_stream_ && message != nullptr && !message->empty()) open_failure_.reset();
}

std::string* GoogleTestOutputParser::OpenMessage() {
  if (!open_failure_ || *open_failure_ >= log_.failures().size()) return nullptr;
  return &log_.failures()[*open_failure_].details.message;
}

bool GoogleTestOutputParser::Parse(const OutputLine& line) {
  const std::string& text = line.text;
  if (ParseMarker(text) || text.ends_with(": Skipped")) {
    open_failure_.reset();
  } else if (StartFailure(text)) {
    message_stream_ = line.stream;
  } else if (std::string* message = OpenMessage();
             message != nullptr && line.stream == message_stream_) {
    *message += (text + "\n").substr(0, CaseLog::kMaxTextBytes - message->size());
  } else if (!running_case_) {
    ParseRound(text);
    return false;
  } else if (line.stream == Stream::kStderr && !text.empty()) {
    log_.cases()[*running_case_].last_error_line = text;
  }
  return true;
}

bool GoogleTestOutputParser::ParseMarker(std::string_view line) {
  if (line.find('[') == kNowhere) return false;
  if (const auto started = TextAfter("[ RUN      ] ", line)) {
    // The program before this one died in mid-case, or the test prints such lines itself.
    if (running_case_) {
      const bool has_failed = log_.cases()[*running_case_].has_failure;
      EndCase("", has_failed ? CaseLog::Result::kFailed : CaseLog::Result::kSkipped);
    }
    running_case_ = log_.StartCase(std::string(CaseName(*started)), round_);
  } else if (const auto passed = TextAfter("[       OK ] ", line)) {
    EndCase(CaseName(*passed), CaseLog::Result::kPassed);
  } else if (const auto skipped = TextAfter("[  SKIPPED ] ", line)) {
    EndCase(CaseName(*skipped), CaseLog::Result::kSkipped);
  } else if (const auto failed = TextAfter("[  FAILED  ] ", line)) {
    EndCase(CaseName(*failed), CaseLog::Result::kFailed);
  } else if (!TextAfter("[----------]", line) && !TextAfter("[==========]", line)) {
    return false;
  }
  first_failure_of_case_ = log_.failures().size();
  return true;
}

void GoogleTestOutputParser::ParseRound(std::string_view line) {
  if (const auto number = NumberAfter("Repeating all tests (iteration ", line)) {
    round_.iteration = number;
  }
  if (const auto seed = NumberAfter("Randomizing tests' orders with a seed of ", line)) {
    round_.shuffle_seed = seed;
  }
}

void GoogleTestOutputParser::EndCase(std::string_view name, CaseLog::Result result) {
  if (const auto index = std::exchange(running_case_, std::nullopt)) {
    return log_.EndCase(*index, result);
  }
  // With --gtest_brief, a case is named only after its failures.
  if (result != CaseLog::Result::kFailed) return;
  for (size_t index = first_failure_of_case_; index < log_.failures().size(); ++index) {
    CaseLog::Failure& failure = log_.failures()[index];
    if (!failure.case_index) failure.details.test_case = name;
  }
}

// "FILE:LINE: Failure", or in a case "FILE: Failure", or "unknown file: Failure".
bool GoogleTestOutputParser::StartFailure(std::string_view line) {
  constexpr std::string_view kSuffix = ": Failure";
  if (!line.ends_with(kSuffix)) return false;
  std::string_view place = line.substr(0, line.size() - kSuffix.size());
  const size_t colon = place.rfind(':');
  const auto number = colon == kNowhere ? std::nullopt : ParseNumber(place.substr(colon + 1));
  if (number) place = place.substr(0, colon);
  std::optional<std::string> file;
  if (!place.ends_with("unknown file")) {
    if (!number && !running_case_) return false;
    file = place;
  }
  open_failure_ = log_.failures().size();
  if (log_.AddFailure(running_case_, round_, std::move(file), number, "") == nullptr) {
    open_failure_.reset();
  }
  return true;
}

}  // namespace flakerec
