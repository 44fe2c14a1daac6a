#include "recorder/explain/explainers.h"

namespace flakerec::explain {

// What --vary has changed. It is a finding only if a hunt has shown that the failure needs it.
void ExplainVariations(ExplainContext& context) {
  const std::optional<Manifest::Schedule>& schedule = context.capture.manifest().schedule;
  if (!schedule) return;
  std::vector<Finding>& findings = context.explanation.findings;
  for (const Manifest::Variation& variation : schedule->variations) {
    if (!variation.is_needed && variation.kind != "layout")
      context.explanation.notes.push_back("This run varied `" + variation.kind +
                                          "`: " + variation.text + ".");
    if (!variation.is_needed.value_or(false)) continue;
    Finding finding{
        "variation", true,
        "the test passes unless `" + variation.kind + "` is varied: " + variation.text + "."};
    finding.cause = "it fails when `" + variation.kind + "` is varied";
    if (variation.thread && variation.event &&
        *variation.event <= Raw(context.inspector.trace_index().failure.place.event)) {
      const auto thread = static_cast<ThreadId>(*variation.thread);
      const EventNumber event{*variation.event};
      context.inspector.GoTo(thread, event);
      finding.stacks.push_back(
          context.inspector.StackOf(thread, ThreadText(thread) + " met that", event));
    }
    // The instructions say where it has done harm. But they take every store for visible at once.
    const bool leads = !context.has_cause || findings.empty() || variation.kind == "stores";
    findings.insert(findings.begin() + (leads ? 0 : 1), finding);
    context.has_cause = true;
  }
}

}  // namespace flakerec::explain
