#include "recorder/explain/variations.h"

#include <map>

#include "recorder/explain/explainers.h"

namespace flakerec::explain {
namespace {

// The instructions say where a variation has done harm, if they have come upon it at all.
bool GoesBefore(const Manifest::Variation& variation, const Finding& first,
                const Manifest::Schedule& schedule) {
  const std::optional<VariationKind> kind = VariationKindNamed(variation.kind);
  // They take every store for visible at once.
  if (kind == VariationKind::kStores) return true;
  // Whatever draws on an address, such as a temporary file's name, comes to need that.
  if (kind == VariationKind::kLayout) return false;
  const bool is_only_need = schedule.forced_switches == 0 && schedule.delays == 0;
  return is_only_need && !first.is_observed && kind && !KindsBehind(first.kind).contains(*kind);
}

}  // namespace

VariationKinds KindsBehind(const std::string& finding) {
  using enum VariationKind;
  static const std::map<std::string, VariationKinds> kByFinding = {{"listing", {kListing}},
                                                                   {"clock", {kDate, kStalls}},
                                                                   {"timeout", {kStalls}},
                                                                   {"delay", {kStalls}},
                                                                   {"short_call", {kIo}},
                                                                   {"identity", {kCores}},
                                                                   {"uninitialized", {kMemory}},
                                                                   {"use_after_free", {kMemory}},
                                                                   {"test_order", {kOrder}},
                                                                   {"address", {kLayout}},
                                                                   {"data", {kCores}}};
  const auto found = kByFinding.find(finding);
  return found != kByFinding.end() ? found->second : VariationKinds();
}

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
    const bool leads = !context.has_cause || findings.empty() ||
                       GoesBefore(variation, findings.front(), *schedule);
    findings.insert(findings.begin() + (leads ? 0 : 1), finding);
    context.has_cause = true;
  }
}

}  // namespace flakerec::explain
