#include <algorithm>

#include "recorder/explain/formats.h"
#include "recorder/report/markup.h"
#include "recorder/report/page.h"

namespace flakerec::explain {
namespace {

std::string SourceHtml(const Stack& stack) {
  size_t indent = SIZE_MAX;
  for (const SourceLine& line : stack.source)
    indent = std::min(indent, line.text.find_first_not_of(' '));
  std::string html;
  for (const SourceLine& line : stack.source) {
    html +=
        std::string(line.number == stack.UsersFrame()->line ? R"(<div class="own">)" : "<div>") +
        HtmlElement("span", "number", std::to_string(line.number)) +
        HtmlElement("code", "", line.text.substr(std::min(indent, line.text.size()))) + "</div>";
  }
  return html.empty() ? "" : R"(<div class="source">)" + html + "</div>";
}

std::string StackHtml(const Stack& stack, const std::string& capture, const std::string& style,
                      size_t number) {
  std::string frames;
  for (const Frame& frame : stack.frames) frames += frame.Place() + "  " + frame.function + "\n";
  const std::string command = DebugCommandFor(stack, capture);
  return "<div class=\"step" + style + "\"><p>" +
         (number != 0 ? HtmlElement("span", "order", std::to_string(number)) : "") +
         HtmlText(stack.label) + "</p>" +
         (frames.empty() ? "" : HtmlElement("p", "place", stack.Place())) + SourceHtml(stack) +
         (command.empty() ? "" : CommandHtml(command)) +
         (frames.empty() ? "" : SectionHtml("Stack", HtmlElement("pre", "frames", frames), false)) +
         "</div>\n";
}

// The first thread's steps are on the left, and the others' on the right.
std::string FindingHtml(const Finding& finding, const std::string& capture) {
  const auto is_firsts = [&](const Stack& stack) {
    return stack.thread == finding.stacks.front().thread;
  };
  const bool has_sides = finding.is_sequence && !std::ranges::all_of(finding.stacks, is_firsts);
  std::string html =
      R"(<p class="finding">)" +
      HtmlElement("strong", "", finding.is_observed ? "Observed:" : "Suspected:") + " " +
      HtmlText(finding.text) +
      (has_sides ? R"(</p><div class="steps sides">)" : R"(</p><div class="steps">)");
  for (size_t index = 0; index < finding.stacks.size(); ++index) {
    const Stack& stack = finding.stacks[index];
    const bool is_guilty = !finding.cause.empty() && index == finding.guilty;
    html += StackHtml(
        stack, capture,
        std::string(has_sides && !is_firsts(stack) ? " right" : "") + (is_guilty ? " guilty" : ""),
        finding.is_sequence ? index + 1 : 0);
  }
  return html + "</div>\n";
}

}  // namespace

std::string FormatHtml(const Explanation& explanation, const std::string& capture) {
  std::string html;
  std::string others;
  for (const Finding& finding : explanation.findings)
    (html.empty() ? html : others) += FindingHtml(finding, capture);
  if (!others.empty())
    html += SectionHtml(CountText(explanation.findings.size() - 1, "more finding"), others, false);
  for (const std::string& note : explanation.notes) html += HtmlElement("p", "note", note);
  return html;
}

}  // namespace flakerec::explain
