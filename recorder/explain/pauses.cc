#include <algorithm>

#include "recorder/explain/explainers.h"
#include "recorder/report/markup.h"

namespace flakerec::explain {
namespace {

using std::to_string;

ThreadId ThreadOf(uint64_t number) { return static_cast<ThreadId>(number); }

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
                  held.label + " for " +
                      DurationText(static_cast<int64_t>(pause.microseconds % (uint64_t{1} << 50)) *
                                   kMicrosecond) +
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

// Whether a hunt has shown that the test fails with this schedule, and passes with nothing forced.
bool IsProvenCause(const Manifest::Schedule& schedule) {
  const std::optional<Manifest::Hunt>& hunt = schedule.hunt;
  return hunt && hunt->failed_reruns >= 2 && hunt->control_runs > 0 &&
         hunt->failed_control_runs == 0;
}

// How the schedule was found and tested, in a sentence or two.
std::string DescribeEvidence(const Manifest::Schedule& schedule) {
  const std::string forced =
      "Chaos forced " + to_string(schedule.forced_switches) +
      (schedule.forced_switches == 1 ? " switch" : " switches") +
      (schedule.delays > 0 ? ", with " + CountText(schedule.delays, "delay") : "");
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

// The pauses that a hunt has shown the failure to need. Others are mostly noise.
void ExplainPauses(ExplainContext& context) {
  constexpr size_t kMostPauses = 4;  // More would not be read.
  const std::optional<Manifest::Schedule>& schedule = context.capture.manifest().schedule;
  if (!schedule) return;
  context.explanation.notes.push_back(DescribeEvidence(*schedule));
  if (!IsProvenCause(*schedule) || !schedule->hunt->is_minimal) return;
  std::vector<Finding>& findings = context.explanation.findings;
  size_t count = 0;
  for (Manifest::Pause pause : schedule->pauses) {
    // With no delay, some thread's sleep has only happened to end.
    if (schedule->delays == 0) pause.outlasted.reset();
    if ((context.has_cause && !pause.outlasted) || count == kMostPauses) continue;
    Finding finding = ExplainWait(context.inspector, pause);
    finding.is_observed = true;
    if (!context.has_cause) finding.cause = "it fails when a thread is slow here";
    findings.insert(context.has_cause ? findings.end() : findings.begin() + count,
                    std::move(finding));
    ++count;
  }
  context.has_cause |= count > 0;
}

}  // namespace flakerec::explain
