#include "recorder/explain/pauses.h"

#include <algorithm>

#include "recorder/explain/explainers.h"
#include "recorder/report/markup.h"

namespace flakerec::explain {
namespace {

using std::to_string;

ThreadId ThreadOf(uint64_t number) { return static_cast<ThreadId>(number); }

std::string MicrosecondsText(uint64_t microseconds) {
  return DurationText(static_cast<int64_t>(microseconds % (uint64_t{1} << 50)) * kMicrosecond);
}

Stack StackAt(ReplayInspector& inspector, uint64_t thread, uint64_t event,
              const std::string& action) {
  inspector.GoTo(ThreadOf(thread), EventNumber{event});
  return inspector.StackOf(ThreadOf(thread), ThreadText(ThreadOf(thread)) + " " + action,
                           EventNumber{event});
}

Finding ExplainWait(ReplayInspector& inspector, const Manifest::Pause& pause) {
  const Stack held = StackAt(inspector, pause.thread, pause.event, "was held");
  const bool has_begun = std::ranges::any_of(held.frames, [](const Frame& frame) {
    return frame.module.find(".so.") == std::string::npos;
  });
  Finding finding{pause.outlasted ? "delay" : "switch",
                  false,
                  held.label + " for " + MicrosecondsText(pause.microseconds) +
                      (has_begun ? " at " + held.Place() : " as it started"),
                  std::nullopt,
                  {held}};
  if (const auto& sleep = pause.outlasted) {
    finding.stacks.push_back(StackAt(inspector, sleep->thread, sleep->event, "waited"));
    finding.text += ", until " + ThreadText(ThreadOf(sleep->thread)) + "'s sleep or timeout at " +
                    finding.stacks.back().Place() + " had run out.";
  } else {
    finding.text += ", while others ran.";
  }
  return finding;
}

// How the schedule was found and tested, in a sentence or two.
std::string DescribeEvidence(const Manifest::Schedule& schedule) {
  const std::string forced =
      "Chaos forced " + to_string(schedule.forced_switches) +
      (schedule.forced_switches == 1 ? " switch" : " switches") +
      (schedule.delays > 0 ? ", with " + CountText(schedule.delays, "delay") : "") +
      (schedule.stall_microseconds > 0
           ? " of up to " + MicrosecondsText(schedule.stall_microseconds)
           : "");
  if (schedule.strategy == "plain") return "A hunt has met it in a run with no chaos.";
  const std::optional<Manifest::Hunt>& hunt = schedule.hunt;
  if (!hunt || hunt->reruns + hunt->control_runs == 0)
    return forced + ". `flakerec hunt` finds out which of them matter.";
  std::string control = "With nothing forced, the test failed " +
                        to_string(hunt->failed_control_runs) + " of " +
                        CountText(hunt->control_runs, "run") + ".";
  if (hunt->reruns == 0) return control;
  return forced + (hunt->control_runs > 0 ? ", shrunk from " + to_string(hunt->shrunk_from) : "") +
         ". With this schedule, the test failed again in " + to_string(hunt->failed_reruns) +
         " of " + CountText(hunt->reruns, "run") + "." +
         (hunt->control_runs > 0 ? " " + control : "");
}

}  // namespace

bool NeedsItsPauses(const Manifest& manifest) {
  if (!manifest.schedule || !manifest.schedule->hunt) return false;
  const Manifest::Hunt& hunt = *manifest.schedule->hunt;
  return hunt.is_minimal && hunt.failed_reruns >= 2 && hunt.control_runs > 0 &&
         hunt.failed_control_runs == 0;
}

// Delays that outlasted a sleep or timeout. Other pauses are mostly noise, unless a hunt has shown
// the failure to need them, and nothing better is known.
void ExplainPauses(ExplainContext& context) {
  constexpr size_t kMostPauses = 3;  // More would not be read. The latest are likeliest.
  const Manifest& manifest = context.capture.manifest();
  if (!manifest.schedule) return;
  context.explanation.notes.push_back(DescribeEvidence(*manifest.schedule));
  const bool is_proven = NeedsItsPauses(manifest);
  const bool leads = is_proven && (!context.has_cause || context.is_cause_weak);
  std::vector<Manifest::Pause> pauses = manifest.schedule->pauses;
  for (Manifest::Pause& pause : pauses) {
    // With no delay, some thread's sleep has only happened to end.
    if (manifest.schedule->delays == 0 && !pause.conflicts.empty()) pause.outlasted.reset();
  }
  std::erase_if(pauses, [&](const Manifest::Pause& pause) {
    return !leads && (!pause.outlasted ||
                      pause.event > Raw(context.inspector.trace_index().failure.place.event));
  });
  std::vector<Finding> added;
  for (const Manifest::Pause& pause :
       std::span(pauses).last(std::min(pauses.size(), kMostPauses))) {
    added.push_back(ExplainWait(context.inspector, pause));
    added.back().is_observed = is_proven;
    if (leads) added.back().cause = "it fails when a thread is slow here";
  }
  std::vector<Finding>& findings = context.explanation.findings;
  findings.insert(leads ? findings.begin() : findings.end(), added.begin(), added.end());
  context.has_cause |= leads && !added.empty();
}

}  // namespace flakerec::explain
