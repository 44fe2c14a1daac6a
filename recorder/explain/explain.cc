#include "recorder/explain/explain.h"

#include "recorder/capture/outcome_text.h"
#include "recorder/explain/explainers.h"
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
  ExplainContext context{capture, inspector, explanation};
#define RUN_EXPLAINER(name) name(context);
  FOR_EACH_EXPLAINER(RUN_EXPLAINER)
#undef RUN_EXPLAINER
  if (!manifest.trace.complete) {
    explanation.notes.emplace_back("The trace is incomplete, so the cause may lie beyond it.");
    for (const std::string& warning : manifest.warnings)
      explanation.notes.push_back("Warning: " + warning + ".");
  }
  return explanation;
}

}  // namespace flakerec::explain
