#include "recorder/explain/explain.h"

#include <csignal>

#include "recorder/capture/outcome_text.h"
#include "recorder/explain/inputs.h"
#include "recorder/explain/pauses.h"
#include "recorder/explain/waits.h"
#include "recorder/os/hex.h"
#include "recorder/report/read_trace_index.h"
#include "recorder/syscalls/names.h"

namespace flakerec::explain {
namespace {

Finding ExplainCrash(ReplayInspector& inspector, size_t program, EventNumber signal_event) {
  inspector.GoTo(program, {EventNumber{Raw(signal_event) - 1}});
  debug::Cursor& now = inspector.now();
  const int signal = now.kind() == debug::Cursor::Kind::kSignal ? now.signal().signal : 0;
  const Stack stack = inspector.StackOf(
      now.thread(), ThreadText(now.thread()) + " got " + SignalName(signal), signal_event);
  const bool has_address = (signal == SIGSEGV || signal == SIGBUS) && now.signal().code > 0;
  return {"crash",
          true,
          stack.label + (has_address ? ", for the address " + Hex(now.fault_address()) + "," : "") +
              " at " + stack.Place() + ".",
          std::nullopt,
          {stack}};
}

void Append(std::vector<Finding>& findings, const std::vector<Finding>& more) {
  findings.insert(findings.end(), more.begin(), more.end());
}

}  // namespace

Explanation Explain(const OpenedCapture& capture, const debug::Cursor::EventHandler& on_event) {
  const Manifest& manifest = capture.manifest();
  Explanation explanation{manifest.test.name + " " + DescribeEnding(manifest) + ".", {}, {}};
  const debug::TraceIndex trace_index = ReadTraceIndex(capture, std::nullopt);
  if (manifest.outcome.kind == OutcomeKind::kPassed) return explanation;

  debug::SymbolFiles files(capture.trace_folder(), [&](const std::string& warning) {
    explanation.notes.push_back("Warning: " + warning + ".");
  });
  ReplayInspector inspector(capture.trace_folder(), trace_index, files, on_event);
  std::vector<Finding>& findings = explanation.findings;
  const bool is_deadlock = manifest.outcome.kind == OutcomeKind::kDeadlock;
  if (is_deadlock || manifest.outcome.kind == OutcomeKind::kTimeout) {
    findings = ExplainWaits(inspector, is_deadlock);
  } else if (const auto signal = trace_index.programs[trace_index.failure.program].fatal_signal) {
    findings = {ExplainCrash(inspector, trace_index.failure.program, *signal)};
  }
  const bool has_account = !findings.empty() && findings.front().kind != "crash";
  if (manifest.schedule) {
    Append(findings, ExplainPauses(inspector, *manifest.schedule, !has_account));
    explanation.notes.push_back(DescribeEvidence(*manifest.schedule));
  }
  if (!has_account && !(manifest.schedule && IsProvenCause(*manifest.schedule)))
    Append(findings, ExplainInputs(inspector, capture.trace_folder()));
  if (!manifest.trace.complete) {
    explanation.notes.emplace_back("The trace is incomplete, so the cause may lie beyond it.");
    for (const std::string& warning : manifest.warnings)
      explanation.notes.push_back("Warning: " + warning + ".");
  }
  return explanation;
}

}  // namespace flakerec::explain
