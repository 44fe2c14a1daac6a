#include <algorithm>
#include <csignal>

#include "recorder/explain/explainers.h"
#include "recorder/os/hex.h"
#include "recorder/syscalls/names.h"

namespace flakerec::explain {

// The signal that ended the failing program, and the stack that got it.
void ExplainCrash(ExplainContext& context) {
  ReplayInspector& inspector = context.inspector;
  const size_t program = context.failed_program;
  const std::optional<EventNumber> event = inspector.trace_index().programs[program].fatal_signal;
  if (!event) return;
  inspector.GoTo(program, {EventNumber{Raw(*event) - 1}});
  debug::Cursor& now = inspector.now();
  const int signal = now.kind() == debug::Cursor::Kind::kSignal ? now.signal().signal : 0;
  const Stack stack = inspector.StackOf(
      now.thread(), ThreadText(now.thread()) + " got " + SignalName(signal), event);
  const bool has_address = (signal == SIGSEGV || signal == SIGBUS) && now.signal().code > 0;
  const std::string text =
      stack.label + (has_address ? ", for the address " + Hex(now.fault_address()) + "," : "") +
      " at " + stack.Place() + ".";
  // Where it crashes says more than that it will again.
  std::vector<Finding>& findings = context.explanation.findings;
  findings.insert(std::ranges::find(findings, "deterministic", &Finding::kind),
                  {"crash", true, text, std::nullopt, {stack}});
}

}  // namespace flakerec::explain
