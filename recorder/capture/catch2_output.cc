#include "recorder/capture/catch2_output.h"

#include <algorithm>
#include <array>
#include <string_view>
#include <utility>

namespace flakerec {
namespace {

// The width is a setting, which is 79 by default.
bool EndsWithRule(std::string_view line, char character) {
  constexpr size_t kNarrowest = 20;
  return line.size() - (line.find_last_not_of(character) + 1) >= kNarrowest;
}

bool IsAnyOf(char character, std::string_view characters) {
  return characters.find(character) != kNowhere;
}

// Catch2 breaks a line at a space, which it drops, or beside punctuation, or else anywhere, with a
// hyphen. Beside punctuation, this guesses from the usual spelling whether there was a space.
void JoinWrappedLine(std::string& text, std::string_view last, std::string_view next,
                     size_t width) {
  const size_t first_break =
      last.find_first_of(" [({<|])}>.,:;*+-=&/\\", last.find_first_not_of(' '));
  const bool was_split = last.size() == width && last.ends_with('-') && first_break == width - 1;
  const bool ends_in_joiner = last.size() > 1 && last[last.size() - 2] != ' ' &&
                              (IsAnyOf(last.back(), "-/\\=") || last.ends_with("::"));
  if (was_split) {
    text.pop_back();
  } else if (!ends_in_joiner && !IsAnyOf(next.front(), "<|")) {
    text += ' ';
  }
  text += next;
}

// The lines hold the case's name, and then those of its sections, which are indented. A name's own
// later lines line up with what follows its first ": ", or else are not indented.
std::string CaseName(const std::vector<std::string>& lines, size_t width) {
  std::string name = lines.front();
  const size_t colon = name.find(": ");
  for (size_t index = 1; index < lines.size(); ++index) {
    const std::string& last = lines[index - 1];
    const size_t indent = lines[index].find_first_not_of(' ');
    if (indent == kNowhere || last.empty()) break;
    const std::string_view next = std::string_view{lines[index]}.substr(indent);
    const bool would_fit = last.size() + 1 + std::min(next.find(' '), next.size()) < width;
    if (indent != 0 && (colon == kNowhere || indent != colon + 2 || would_fit)) break;
    JoinWrappedLine(name, last, next, width);
  }
  return name;
}

bool IsBanner(std::string_view line) {
  return (line.ends_with(" host application.") && line.find(" is a Catch") != kNowhere) ||
         line.starts_with("All tests passed (") || line.starts_with("Randomness seeded to: ");
}

}  // namespace

bool Catch2OutputParser::Parse(const OutputLine& line) {
  if (IsBanner(line.text)) log().NoteSilentCases();
  FollowHeading(line.text);

  constexpr std::string_view kSuffix = ": FAILED:";
  const std::string_view text = line.text;
  if (!case_name_ || !text.ends_with(kSuffix)) return ContinueReport(line);
  const auto place = ParseSourceLine(text.substr(0, text.size() - kSuffix.size()), case_file_);
  if (place) OpenReport(line.stream, *case_name_, place, "");
  return place.has_value();
}

bool Catch2OutputParser::ContinueReport(const OutputLine& line) {
  constexpr std::array<std::string_view, 5> kLabels = {"  ", "with ", "due to ", "because no ",
                                                       "explicitly with "};
  CaseLog::Report* report = ReportFor(line);
  if (report == nullptr) return false;
  const std::string& text = line.text;
  const bool has_label =
      std::ranges::any_of(kLabels, [&](auto label) { return text.starts_with(label); });
  // A report ends with an empty line, but its message may hold some too.
  const bool has_ended = was_flushed() ? !has_label || report->message.ends_with('\n')
                                       : EndsWithRule(text, '-') && !has_label;
  if (has_ended) {
    CloseReport();
    return false;
  }
  if (text.starts_with("due to unexpected exception")) report->cause = CaseLog::Cause::kException;
  if (text.starts_with("due to a fatal error")) report->cause = CaseLog::Cause::kSignal;
  Extend(*report, text);
  return true;
}

void Catch2OutputParser::FollowHeading(const std::string& line) {
  constexpr size_t kMaxLines = 32;
  if (EndsWithRule(line, '-')) {
    between_rules_ = std::move(after_rule_).value_or(std::vector<std::string>());
    after_rule_.emplace();
    return;
  }
  if (!after_rule_ || after_rule_->size() == kMaxLines) return;
  if (after_rule_->size() == 1 && !between_rules_.empty() && EndsWithRule(line, '.')) {
    if (const auto place = ParseSourceLine(after_rule_->front())) {
      case_name_ = CaseName(between_rules_, line.size());
      case_file_ = place->file;
    }
  }
  after_rule_->push_back(line);
}

}  // namespace flakerec
