#include "recorder/explain/explanation.h"

#include <algorithm>

#include "recorder/capture/quoting.h"
#include "recorder/os/hex.h"
#include "traces_schema/json_fields.h"

namespace flakerec::explain {
namespace {

std::string PlaceOf(const Frame& frame) {
  if (frame.file.empty()) return frame.module.empty() ? Hex(frame.address) : frame.module;
  return frame.file + ":" + std::to_string(frame.line);
}

// The user's frames, and the call by which the innermost has left them.
std::vector<Frame> FramesToShow(const std::vector<Frame>& frames) {
  constexpr size_t kMost = 8;
  const auto first = std::ranges::find_if(frames, &Frame::is_users);
  std::vector<Frame> shown;
  if (first != frames.end() && first != frames.begin()) shown.push_back(*(first - 1));
  for (const Frame& frame : frames) {
    if ((first == frames.end() || frame.is_users()) && shown.size() < kMost) shown.push_back(frame);
  }
  return shown;
}

json::Json OrNull(const std::string& text) {
  return text.empty() ? json::Json() : json::Json(text);
}

json::Json JsonOf(const Stack& stack) {
  json::Json frames = json::Json::array();
  for (const Frame& frame : stack.frames) {
    frames.push_back({{"function", OrNull(frame.function)},
                      {"file", OrNull(frame.file)},
                      {"line", frame.line != 0 ? json::Json(frame.line) : json::Json()},
                      {"module", OrNull(frame.module)},
                      {"address", Hex(frame.address)}});
  }
  return {{"label", stack.label},
          {"thread", Raw(stack.thread)},
          {"event", stack.event ? json::Json(Raw(*stack.event)) : json::Json()},
          {"place", stack.Place()},
          {"frames", frames}};
}

}  // namespace

bool Frame::is_users() const {
  return !file.empty() && !file.starts_with("/usr/") &&
         file.find("/include/c++/") == std::string::npos && !function.starts_with("testing::") &&
         !function.starts_with("Catch::") && !function.starts_with("doctest::") &&
         !function.starts_with("boost::unit_test::") && !function.starts_with("std::");
}

std::string Stack::Place() const {
  auto frame = std::ranges::find_if(frames, &Frame::is_users);
  if (frame != frames.end() && frame->may_be_inlined && !frame->function.empty())
    return frame->function + " (" + PlaceOf(*frame) + ")";
  if (frame != frames.end()) return PlaceOf(*frame);
  // With no debug information, the best is a function that is not a system library's.
  frame = std::ranges::find_if(frames, [](const Frame& other) {
    return !other.function.empty() && other.module.find(".so.") == std::string::npos &&
           !other.function.starts_with("std::");
  });
  if (frame != frames.end()) return frame->function;
  return frames.empty() ? "an unknown place" : PlaceOf(frames.front());
}

std::string ThreadText(ThreadId thread) { return "thread " + std::to_string(Raw(thread)); }

std::string FormatText(const Explanation& explanation) {
  std::string text = Printable(explanation.summary) + "\n";
  for (const Finding& finding : explanation.findings) {
    text +=
        (finding.is_observed ? "\nObserved: " : "\nSuspected: ") + Printable(finding.text) + "\n";
    for (const Stack& stack : finding.stacks) {
      text += "  " + Printable(stack.label) +
              (stack.event ? " (event " + std::to_string(Raw(*stack.event)) + ")" : "") + "\n";
      for (const Frame& frame : FramesToShow(stack.frames))
        text += "    " +
                Printable(PlaceOf(frame) + (frame.function.empty() ? "" : "  " + frame.function)) +
                "\n";
    }
  }
  for (const std::string& note : explanation.notes) text += "\n" + Printable(note) + "\n";
  return text;
}

std::string FormatJson(const Explanation& explanation) {
  json::Json findings = json::Json::array();
  for (const Finding& finding : explanation.findings) {
    json::Json stacks = json::Json::array();
    for (const Stack& stack : finding.stacks) stacks.push_back(JsonOf(stack));
    findings.push_back({{"kind", finding.kind},
                        {"certainty", finding.is_observed ? "observed" : "suspected"},
                        {"text", finding.text},
                        {"variable", OrNull(finding.variable.value_or(""))},
                        {"stacks", stacks}});
  }
  return json::Format({{"schema_version", 1},
                       {"summary", explanation.summary},
                       {"findings", findings},
                       {"notes", explanation.notes}});
}

}  // namespace flakerec::explain
