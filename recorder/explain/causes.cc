#include <sys/syscall.h>

#include <algorithm>
#include <set>

#include "recorder/explain/wording.h"
#include "recorder/replay/divergence.h"

namespace flakerec::explain {
namespace {

using cause::Clue;
using Kind = Clue::Kind;

// The child whose failure the program has only passed on.
std::optional<Failure> FailedChild(const Analysis& analysis, const debug::TraceIndex& trace_index) {
  constexpr int kFarthest = 8;
  for (const Clue& clue : analysis.clues) {
    if (clue.kind != Kind::kChild ||
        clue.doubt > std::min(kFarthest, analysis.clues.front().doubt + 4))
      continue;
    const history::Syscall& call =
        analysis.history.syscalls[analysis.history.steps[clue.steps.back()].index];
    const int64_t child = call.number == SYS_wait4 ? call.result.value_or(0)
                                                   : static_cast<int64_t>(call.arguments[1]);
    for (size_t index = trace_index.programs.size(); --index > analysis.program;) {
      const debug::Program& program = trace_index.programs[index];
      if (Raw(program.process) != child || program.wait_status.value_or(0) == 0 ||
          program.last_event > call.place.event)
        continue;
      return Failure{index,
                     {program.fatal_signal ? EventNumber{Raw(*program.fatal_signal) - 1}
                                           : program.last_event}};
    }
  }
  return std::nullopt;
}

// It is a defect or a mishap in itself, and the failing check has used its result.
bool IsShown(const Clue& clue) {
  switch (clue.kind) {
    case Kind::kLostUpdate:
    case Kind::kUseAfterFree:
    case Kind::kClosedDescriptor:
    case Kind::kTimeout:
      return clue.doubt <= -2;
    case Kind::kDoubleFree:
    case Kind::kFailedCall:
    case Kind::kUnwritten:
      return clue.doubt <= 2;
    default:
      return false;
  }
}

std::vector<Finding> WordClues(Wording& wording) {
  constexpr size_t kMostFindings = 3;
  constexpr size_t kMostLooks = 30;
  constexpr int kMostDoubt = 14;
  constexpr int kMostBehind = 4;
  const std::vector<Clue>& clues = wording.analysis().clues;
  std::vector<Finding> findings;
  std::vector<AddressRange> told_data;
  std::set<std::string> told_places;
  for (const Clue& clue : std::span(clues).first(std::min(clues.size(), kMostLooks))) {
    if (findings.size() == kMostFindings ||
        clue.doubt > std::min(kMostDoubt, clues.front().doubt + kMostBehind))
      break;
    wording.GoToFailure();
    std::set<std::string> places;
    for (const history::StepIndex step : clue.steps)
      places.insert(wording.StackAt(step, "").Place());
    if (std::ranges::includes(told_places, places) ||
        std::ranges::any_of(told_data, [&](AddressRange data) { return data.Overlaps(clue.data); }))
      continue;
    told_places.merge(places);
    told_data.push_back(clue.data);
    std::optional<Finding> finding = WordSyscall(wording, clue);
    findings.push_back(finding ? *finding : WordAccesses(wording, clue).value());
    findings.back().is_observed = findings.size() == 1 && (clue.is_proven || IsShown(clue));
  }
  return findings;
}

bool HasPassed(const Manifest& manifest) {
  if (manifest.test.passed_runs > 0) return true;
  const Manifest::Schedule schedule = manifest.schedule.value_or(Manifest::Schedule());
  const Manifest::Hunt hunt = schedule.hunt.value_or(Manifest::Hunt());
  return hunt.failed_runs < hunt.runs || hunt.failed_control_runs < hunt.control_runs ||
         std::ranges::any_of(schedule.variations, [](const Manifest::Variation& variation) {
           return variation.is_needed.value_or(false);
         });
}

void Explain(ExplainContext& context, Failure failure) {
  constexpr int kMostGenerations = 4;
  const debug::TraceIndex& trace_index = context.inspector.trace_index();
  Analysis analysis = Analyse(context, failure);
  for (int generation = 1; generation < kMostGenerations; ++generation) {
    const std::optional<Failure> child = FailedChild(analysis, trace_index);
    if (!child) break;
    context.failed_program = child->program;
    analysis = {};
    analysis = Analyse(context, *child);
  }
  Wording wording(context, analysis);
  const std::vector<Finding> findings = WordClues(wording);
  if (findings.empty() && analysis.is_exhaustive && !HasPassed(context.capture.manifest())) {
    const Stack stack = wording.StackAt(analysis.failure.value(), "failed");
    context.explanation.findings.push_back(
        {"deterministic",
         false,
         "the test is likely to fail every time, with this build, environment and command. What "
         "its check used did not depend on the "
         "order of threads, the clock, a random value or the result of any syscall.",
         std::nullopt,
         {stack},
         "likely to fail every time"});
    context.has_cause = true;
    return;
  }
  context.explanation.findings.insert(context.explanation.findings.begin(), findings.begin(),
                                      findings.end());
  context.has_cause = !findings.empty();
  context.is_cause_weak =
      context.has_cause && findings.front().kind == "failed_call" && !findings.front().is_observed;
}

}  // namespace

// What the failure depended on that could have been otherwise, from the instructions that led to
// it.
void ExplainCauses(ExplainContext& context) {
  if (context.has_cause) return;
  const debug::TraceIndex& trace_index = context.inspector.trace_index();
  const Manifest& manifest = context.capture.manifest();
  const bool is_stopped = manifest.outcome.kind == OutcomeKind::kTimeout ||
                          manifest.outcome.kind == OutcomeKind::kDeadlock;
  const debug::Place& place = trace_index.failure.place;
  const debug::Program& program = trace_index.programs[trace_index.failure.program];
  const bool is_hang = is_stopped && place.event == program.last_event;
  // Where the recording has stopped, the test may have been doing well.
  if (!manifest.trace.complete && place.event == program.last_event && !program.wait_status) return;
  try {
    Explain(context,
            {trace_index.failure.program, place, is_hang, trace_index.failure_is_exception});
  } catch (const UnusableTrace&) {
    throw;
  } catch (const std::exception& error) {
    // If the trace itself is at fault, a plain replay says so.
    context.inspector.Close();
    context.inspector.GoTo(trace_index.failure.program, place);
    context.explanation.notes.push_back(
        std::string("The instructions that led to the failure could not be followed: ") +
        error.what() + ".");
  }
}

}  // namespace flakerec::explain
