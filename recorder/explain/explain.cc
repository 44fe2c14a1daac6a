#include "recorder/explain/explain.h"

#include <csignal>

#include "recorder/capture/outcome_text.h"
#include "recorder/explain/inputs.h"
#include "recorder/explain/pauses.h"
#include "recorder/explain/waits.h"
#include "recorder/os/hex.h"
#include "recorder/report/read_guide.h"
#include "recorder/syscalls/names.h"

namespace flakerec::explain {
namespace {

Finding ExplainCrash(Scene& scene, size_t program, EventNumber signal_event) {
  scene.GoTo(program, {EventNumber{Raw(signal_event) - 1}});
  debug::Cursor& now = scene.now();
  const int signal = now.kind() == debug::Cursor::Kind::kSignal ? now.signal().signal : 0;
  const Stack stack = scene.StackOf(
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
  const debug::Guide guide = ReadGuide(capture, std::nullopt);
  if (manifest.outcome.kind == OutcomeKind::kPassed) return explanation;

  debug::SymbolFiles files(capture.trace_folder(), [&](const std::string& warning) {
    explanation.notes.push_back("Warning: " + warning + ".");
  });
  Scene scene(capture.trace_folder(), guide, files, on_event);
  std::vector<Finding>& findings = explanation.findings;
  const bool is_deadlock = manifest.outcome.kind == OutcomeKind::kDeadlock;
  if (is_deadlock || manifest.outcome.kind == OutcomeKind::kTimeout) {
    findings = ExplainWaits(scene, is_deadlock);
  } else if (const auto signal = guide.programs[guide.failure.program].fatal_signal) {
    findings = {ExplainCrash(scene, guide.failure.program, *signal)};
  }
  const bool has_account = !findings.empty() && findings.front().kind != "crash";
  if (manifest.schedule) {
    Append(findings, ExplainPauses(scene, *manifest.schedule, !has_account));
    explanation.notes.push_back(DescribeEvidence(*manifest.schedule));
  }
  if (!has_account && !(manifest.schedule && IsProvenCause(*manifest.schedule)))
    Append(findings, ExplainInputs(scene, capture.trace_folder()));
  if (!manifest.trace.complete) {
    explanation.notes.emplace_back("The trace is incomplete, so the cause may lie beyond it.");
    for (const std::string& warning : manifest.warnings)
      explanation.notes.push_back("Warning: " + warning + ".");
  }
  return explanation;
}

}  // namespace flakerec::explain
