#include <algorithm>
#include <utility>

#include "recorder/capture/quoting.h"
#include "recorder/explain/formats.h"
#include "recorder/report/markup.h"

namespace flakerec::explain {
namespace {

constexpr size_t kScreenLines = 30;
constexpr size_t kScreenColumns = 100;

std::string FrameText(const Frame& frame) {
  return Printable(frame.Place() + (frame.function.empty() ? "" : "  " + frame.function));
}

size_t LinesOf(const std::string& text) {
  size_t lines = 0;
  for (size_t start = 0, end = 0; (end = text.find('\n', start)) != std::string::npos;
       start = end + 1)
    lines += (end - start) / kScreenColumns + 1;
  return lines;
}

enum class Detail { kSentence, kLines, kAll };

std::string StackText(const Stack& stack, const std::string& capture, Detail detail) {
  const Frame* own = stack.UsersFrame();
  std::string text = "  " + Printable(stack.label);
  if (detail != Detail::kAll && !stack.frames.empty()) {
    text += ", at " + (own != nullptr ? FrameText(*own) : Printable(stack.Place()));
  }
  text += "\n";
  for (const SourceLine& line : stack.source) {
    const bool is_own = own != nullptr && line.number == own->line;
    std::string number = std::to_string(line.number);
    number.insert(0, 6 - std::min<size_t>(number.size(), 6), ' ');
    const size_t indent =
        detail == Detail::kAll ? 0 : std::min(line.text.find_first_not_of(' '), line.text.size());
    if (is_own || detail == Detail::kAll)
      text += (is_own && detail == Detail::kAll ? "  >" : "   ") + number + " | " +
              Printable(line.text.substr(indent)) + "\n";
  }
  for (const Frame& frame : stack.frames) {
    if (detail == Detail::kAll) text += "    " + FrameText(frame) + "\n";
  }
  const std::string command = DebugCommandFor(stack, capture);
  return text + (command.empty() ? "" : "    " + Printable(command) + "\n");
}

std::string FindingText(const Finding& finding, const std::string& capture, Detail detail) {
  std::string text =
      (finding.is_observed ? "\nObserved: " : "\nSuspected: ") + Printable(finding.text) + "\n";
  for (const Stack& stack : finding.stacks) {
    if (detail == Detail::kAll || (detail == Detail::kLines && LinesOf(text) < kScreenLines / 2))
      text += StackText(stack, capture, detail);
  }
  return text;
}

}  // namespace

std::string DebugCommandFor(const Stack& stack, const std::string& capture) {
  const std::string options = stack.DebugOptions();
  return options.empty() ? ""
                         : "flakerec debug " + options + " " +
                               ShellQuote(capture.starts_with('-') ? "./" + capture : capture);
}

std::string FormatText(const Explanation& explanation, const std::string& capture, bool shows_all) {
  std::string notes;
  for (const std::string& note : explanation.notes) notes += "\n" + Printable(note) + "\n";
  std::string text = Printable(explanation.summary) + "\n";
  const auto fits = [&](const std::string& part) {
    return LinesOf(text + part + notes) + 2 <= kScreenLines;
  };
  size_t left_out = 0;
  bool has_cause = false;
  for (const Finding& finding : explanation.findings) {
    // A second guess at the cause would only distract from the first.
    const bool is_other_guess =
        !finding.cause.empty() && std::exchange(has_cause, true) && !finding.is_observed;
    const std::string lines =
        FindingText(finding, capture, shows_all ? Detail::kAll : Detail::kLines);
    const std::string sentence = FindingText(finding, capture, Detail::kSentence);
    if (shows_all || &finding == &explanation.findings.front() ||
        (!is_other_guess && fits(lines))) {
      text += lines;
    } else if (!is_other_guess && fits(sentence)) {
      text += sentence;
    } else {
      ++left_out;
    }
  }
  if (left_out > 0)
    notes += "\n`--all` shows " + CountText(left_out, "more finding") + ", and every frame.\n";
  return text + notes;
}

}  // namespace flakerec::explain
