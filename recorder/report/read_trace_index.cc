#include "recorder/report/read_trace_index.h"

#include <sys/wait.h>

#include <algorithm>
#include <map>

#include "recorder/capture/case_reader.h"
#include "recorder/capture/outcome_text.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {
namespace {

using debug::Program;
using debug::TraceIndex;

// Whether `program` has only passed on how `child` ended, as a shell or a launcher does.
bool Inherits(const Program& program, const Program& child) {
  // What a stopped test waits for is most likely its latest child that still runs.
  if (!program.wait_status || !child.wait_status) return !program.wait_status && !child.wait_status;
  const int status = *child.wait_status;
  return status != 0 &&
         (*program.wait_status == status ||
          (WIFSIGNALED(status) && *program.wait_status == W_EXITCODE(128 + WTERMSIG(status), 0)));
}

// The last program of the process that `index` is in.
size_t FollowExecs(const std::vector<Program>& programs, size_t index) {
  for (size_t later = index + 1; later < programs.size() && programs[index].was_replaced; ++later) {
    if (programs[later].parent == index && programs[later].process == programs[index].process)
      index = later;
  }
  return index;
}

size_t FindFailedProgram(const std::vector<Program>& programs) {
  size_t failed = FollowExecs(programs, 0);
  for (size_t child = programs.size() - 1; child > failed; --child) {
    const size_t last = FollowExecs(programs, child);
    if (programs[child].parent != failed || !Inherits(programs[failed], programs[last])) continue;
    failed = last;
    child = programs.size();
  }
  return failed;
}

class TraceIndexReader {
 public:
  void Read(const Event& event, EventNumber number) {
    case_reader_.Read(event);
    finder_.Read(event, number);
    if (std::holds_alternative<event::Signal>(event.body)) trace_index_.signals.push_back(number);
    if (std::holds_alternative<event::Exec>(event.body) ||
        std::holds_alternative<event::Spawn>(event.body)) {
      trace_index_.thread_starts[{event.thread, number}] =
          finder_.ProgramOf(event.thread).value_or(0);
    }
    trace_index_.event_count = Raw(number);
  }

  TraceIndex Finish(const Manifest& manifest) {
    trace_index_.programs = std::move(finder_.programs());
    if (trace_index_.programs.empty())
      throw UnusableTrace("the trace ends before the test has started");
    case_reader_.Finish(DescribeOutcome(manifest.outcome));
    for (const CaseLog::Case& run : case_reader_.log().cases()) {
      const bool has_ended = run.result != CaseLog::Result::kRunning;
      trace_index_.cases.push_back(
          {Named(run.name, run.start),
           has_ended ? std::optional(Named("", run.end).place) : std::nullopt,
           run.result == CaseLog::Result::kPassed, !run.is_known_by_failures});
    }
    trace_index_.may_lack_cases = case_reader_.log().has_silent_cases();
    FindFailure(manifest);
    return std::move(trace_index_);
  }

 private:
  debug::NamedPlace Named(const std::string& name, const CaseLog::Moment& moment) const {
    // A place is after its event, and a signal is of interest before its handler runs.
    const EventNumber event{Raw(moment.event) - (moment.is_signal ? 1 : 0)};
    return {name,
            trace_index_.ProgramAt(moment.thread, moment.event),
            {event, moment.buffered_calls, moment.thread, moment.buffered_text}};
  }

  void FindFailure(const Manifest& manifest) {
    const std::vector<CaseLog::Failure>& failures = case_reader_.log().failures();
    const CaseLog::Case* running = nullptr;
    if (!failures.empty()) {
      const CaseLog::Failure& first = failures.front();
      const CaseLog::Case* run =
          first.case_index ? &case_reader_.log().cases()[*first.case_index] : nullptr;
      if (run == nullptr || run->result != CaseLog::Result::kRunning || first.details.file) {
        trace_index_.failure =
            Named("the failure in " + DescribePlace(first.details), first.moment);
        if (!first.moment.is_signal) trace_index_.failure_file = first.details.file.value_or("");
        trace_index_.failure_is_exception = first.cause == CaseLog::Cause::kException;
        return;
      }
      running = run;
    }
    const size_t index = running != nullptr ? Named("", running->start).program
                                            : FindFailedProgram(trace_index_.programs);
    const Program& program = trace_index_.programs[index];
    trace_index_.failure = {"the end of the test, which " + DescribeOutcome(manifest.outcome),
                            index,
                            {program.last_event}};
    if (manifest.outcome.kind == OutcomeKind::kTimeout ||
        manifest.outcome.kind == OutcomeKind::kDeadlock) {
      trace_index_.failure.place.thread =
          running != nullptr ? running->start.thread : program.process;
    } else if (program.fatal_signal) {
      trace_index_.failure.name = "the signal that ended it";
      trace_index_.failure.place = {EventNumber{Raw(*program.fatal_signal) - 1}};
    }
  }

  TraceIndex trace_index_;
  CaseReader case_reader_;
  debug::ProgramFinder finder_;
};

}  // namespace

TraceIndex ReadTraceIndex(const OpenedCapture& capture,
                          std::optional<EventNumber> event_of_interest) {
  TraceReader trace(capture.trace_folder());
  TraceIndexReader reader;
  std::optional<ThreadId> thread;
  while (const std::optional<Event> event = trace.Next()) {
    reader.Read(*event, trace.event_number());
    if (trace.event_number() == event_of_interest) thread = event->thread;
  }
  TraceIndex trace_index = reader.Finish(capture.manifest());
  if (thread)
    trace_index.program_of_event = trace_index.ProgramAt(*thread, event_of_interest.value());
  return trace_index;
}

}  // namespace flakerec
