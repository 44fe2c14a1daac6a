#include "recorder/explain/explain.h"

#include "recorder/capture/outcome_text.h"
#include "recorder/explain/explainers.h"
#include "recorder/explain/source_lines.h"
#include "recorder/report/read_trace_index.h"

namespace flakerec::explain {

Explanation Explain(const OpenedCapture& capture, const debug::Cursor::EventHandler& on_event) {
  const Manifest& manifest = capture.manifest();
  Explanation explanation{manifest.test.name + " " + DescribeEnding(manifest) + ".", {}, {}};
  const debug::TraceIndex trace_index = ReadTraceIndex(capture, std::nullopt);
  if (manifest.outcome.kind == OutcomeKind::kPassed) return explanation;

  debug::SymbolFiles files(capture.trace_folder(), [&](const std::string& warning) {
    explanation.notes.push_back("Warning: " + warning + ".");
  });
  ReplayInspector inspector(capture.trace_folder(), trace_index, files, on_event);
  ExplainContext context{capture, inspector, explanation, on_event, trace_index.failure.program};
#define RUN_EXPLAINER(name) name(context);
  FOR_EACH_EXPLAINER(RUN_EXPLAINER)
#undef RUN_EXPLAINER
  if (!context.has_cause) {
    explanation.notes.insert(
        explanation.notes.begin(),
        std::string("No cause was found. ") +
            (manifest.schedule ? "" : "`flakerec hunt` can tell whether the schedule matters. ") +
            "In `flakerec debug --at-failure`, a watchpoint and `reverse-continue` lead back from "
            "a wrong value.");
  }
  AddSourceLines(explanation);
  if (!manifest.trace.complete) {
    explanation.notes.emplace_back("The trace is incomplete, so the cause may lie beyond it.");
    for (const std::string& warning : manifest.warnings)
      explanation.notes.push_back("Warning: " + warning + ".");
  }
  return explanation;
}

}  // namespace flakerec::explain
