#include "recorder/explain/formats.h"
#include "recorder/os/hex.h"
#include "traces_schema/json_fields.h"

namespace flakerec::explain {
namespace {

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
  json::Json source = json::Json::array();
  for (const SourceLine& line : stack.source)
    source.push_back({{"line", line.number}, {"text", line.text}});
  return {{"label", stack.label},
          {"thread", Raw(stack.thread)},
          {"event", stack.event ? json::Json(Raw(*stack.event)) : json::Json()},
          {"place", stack.Place()},
          {"frames", frames},
          {"debug_options", OrNull(stack.DebugOptions())},
          {"source", source}};
}

}  // namespace

std::string FormatJson(const Explanation& explanation) {
  json::Json findings = json::Json::array();
  for (const Finding& finding : explanation.findings) {
    json::Json stacks = json::Json::array();
    for (const Stack& stack : finding.stacks) stacks.push_back(JsonOf(stack));
    findings.push_back(
        {{"kind", finding.kind},
         {"certainty", finding.is_observed ? "observed" : "suspected"},
         {"text", finding.text},
         {"variable", OrNull(finding.variable.value_or(""))},
         {"stacks", stacks},
         {"cause", OrNull(finding.cause)},
         {"place", OrNull(finding.stacks.empty() ? "" : finding.stacks[finding.guilty].Place())}});
  }
  return json::Format({{"schema_version", 1},
                       {"summary", explanation.summary},
                       {"findings", findings},
                       {"notes", explanation.notes}});
}

}  // namespace flakerec::explain
