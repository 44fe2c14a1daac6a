#include <algorithm>
#include <iomanip>
#include <sstream>

#include "recorder/explain/explainers.h"
#include "recorder/os/hex.h"
#include "recorder/report/markup.h"

namespace flakerec::explain {
namespace {

using std::to_string;

ThreadId ThreadOf(uint64_t number) { return static_cast<ThreadId>(number); }

std::string Duration(uint64_t microseconds) {
  std::ostringstream text;
  text << std::fixed << std::setprecision(1) << static_cast<double>(microseconds) / 1000 << " ms";
  return text.str();
}

Stack StackAt(ReplayInspector& inspector, uint64_t thread, uint64_t event,
              const std::string& action) {
  inspector.GoTo(ThreadOf(thread), EventNumber{event});
  return inspector.StackOf(ThreadOf(thread), ThreadText(ThreadOf(thread)) + " " + action,
                           EventNumber{event});
}

std::string Verb(const Manifest::Access& access, bool is_lock) {
  return is_lock ? "took or released" : access.writes ? "wrote" : "read";
}

// With no event there, only the instruction is known.
Stack StackOf(ReplayInspector& inspector, const Manifest::Access& access,
              const std::string& action) {
  if (access.event) return StackAt(inspector, access.thread, *access.event, action);
  return {ThreadText(ThreadOf(access.thread)) + " " + action, ThreadOf(access.thread), std::nullopt,
          inspector.FramesAt(Address(access.instruction))};
}

Finding ExplainConflict(ReplayInspector& inspector, const Manifest::Pause& pause,
                        const Manifest::Conflict& conflict) {
  const Address address(conflict.address);
  Finding finding{"race", false, ""};
  std::vector<std::string> sentences;
  const auto add = [&](const Manifest::Access& access, const char* when) {
    finding.stacks.push_back(
        StackOf(inspector, access, when + Verb(access, conflict.is_lock) + " it"));
    if (!finding.variable) finding.variable = inspector.NameData(address, ThreadOf(access.thread));
    sentences.push_back(finding.stacks.back().label + " at " + finding.stacks.back().Place());
  };
  inspector.GoTo(ThreadOf(pause.thread), EventNumber{pause.event});
  finding.variable = inspector.NameData(address, ThreadOf(pause.thread));
  if (conflict.before) add(*conflict.before, "");
  add(conflict.meanwhile, conflict.before ? "then " : "");
  if (conflict.after) add(*conflict.after, "only then ");

  finding.text = "a race on " + (finding.variable ? "`" + *finding.variable + "`"
                                 : conflict.is_lock
                                     ? "the lock at " + Hex(address)
                                     : CountText(conflict.size, "byte") + " at " + Hex(address));
  for (const std::string& sentence : sentences)
    finding.text += (&sentence == &sentences.front() ? ": " : "; ") + sentence;
  finding.text += ".";
  return finding;
}

Finding ExplainWait(ReplayInspector& inspector, const Manifest::Pause& pause) {
  const Stack held = StackAt(inspector, pause.thread, pause.event, "was held");
  const bool has_begun = std::ranges::any_of(held.frames, [](const Frame& frame) {
    return frame.module.find(".so.") == std::string::npos;
  });
  Finding finding{pause.outlasted ? "delay" : "switch",
                  false,
                  held.label + " for " + Duration(pause.microseconds) +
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

bool IsRuledOut(const Manifest::Schedule& schedule) {
  const std::optional<Manifest::Hunt>& hunt = schedule.hunt;
  return hunt && ((hunt->reruns > 0 && hunt->failed_reruns == 0) ||
                  (hunt->control_runs > 0 && hunt->failed_control_runs == hunt->control_runs));
}

// Whether a hunt has shown that the test fails with this schedule, and passes with nothing forced.
bool IsProvenCause(const Manifest::Schedule& schedule) {
  const std::optional<Manifest::Hunt>& hunt = schedule.hunt;
  return hunt && hunt->failed_reruns >= 2 && hunt->control_runs > 0 &&
         hunt->failed_control_runs == 0 && !schedule.pauses.empty();
}

std::vector<Finding> FindingsOf(ReplayInspector& inspector, const Manifest::Schedule& schedule,
                                bool names_locks) {
  constexpr size_t kMaxSuspects = 2;  // Unproven pauses are mostly noise; the latest are likeliest.
  constexpr size_t kMaxProven = 6;    // More would not be read.
  const bool is_proven = IsProvenCause(schedule);
  std::vector<Manifest::Pause> pauses =
      IsRuledOut(schedule) ? std::vector<Manifest::Pause>() : schedule.pauses;
  for (Manifest::Pause& pause : pauses) {
    if (!names_locks)
      std::erase_if(pause.conflicts,
                    [](const Manifest::Conflict& conflict) { return conflict.is_lock; });
    // With no delay, some thread's sleep has only happened to end.
    if (schedule.delays == 0 && !pause.conflicts.empty()) pause.outlasted.reset();
  }
  std::erase_if(pauses, [&](const Manifest::Pause& pause) {
    const bool is_telling = pause.outlasted || !pause.conflicts.empty();
    return !is_proven &&
           (!is_telling || pause.event > Raw(inspector.trace_index().failure.place.event));
  });
  pauses.erase(pauses.begin(),
               pauses.end() - static_cast<ptrdiff_t>(
                                  std::min(pauses.size(), is_proven ? kMaxProven : kMaxSuspects)));

  std::vector<Finding> findings;
  for (const Manifest::Pause& pause : pauses) {
    if (pause.outlasted) findings.push_back(ExplainWait(inspector, pause));
    for (const Manifest::Conflict& conflict : pause.conflicts) {
      Finding race = ExplainConflict(inspector, pause, conflict);
      if (std::ranges::count(findings, race.text, &Finding::text) == 0)
        findings.push_back(std::move(race));
      if (!is_proven) break;
    }
    const bool is_shown =
        std::ranges::any_of(pause.conflicts, [&](const Manifest::Conflict& conflict) {
          return conflict.after && conflict.after->event == pause.event;
        });
    if (!pause.outlasted && !is_shown && is_proven)
      findings.push_back(ExplainWait(inspector, pause));
  }
  for (Finding& finding : findings) finding.is_observed = is_proven;
  // An access that came between two others says the most.
  std::ranges::stable_sort(findings, std::greater(), [](const Finding& finding) {
    return std::pair(finding.kind == "delay", finding.stacks.size());
  });
  return findings;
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

// The races and delays that --chaos brought about.
void ExplainPauses(ExplainContext& context) {
  const std::optional<Manifest::Schedule>& schedule = context.capture.manifest().schedule;
  if (!schedule) return;
  for (Finding& finding : FindingsOf(context.inspector, *schedule, !context.has_cause))
    context.explanation.findings.push_back(std::move(finding));
  context.explanation.notes.push_back(DescribeEvidence(*schedule));
  context.has_cause |= IsProvenCause(*schedule);
}

}  // namespace flakerec::explain
