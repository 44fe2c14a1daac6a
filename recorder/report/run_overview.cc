#include "recorder/report/run_overview.h"

#include <algorithm>
#include <map>

#include "recorder/capture/case_reader.h"
#include "recorder/capture/event_output.h"
#include "recorder/capture/outcome_text.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {
namespace {

constexpr size_t kOutputEndBytes = 4096;

class OverviewReader {
 public:
  explicit OverviewReader(RunOverview& overview) : overview_(overview) {}

  void Read(const Event& event) {
    case_reader_.Read(event);
    if (std::holds_alternative<event::End>(event.body)) return;
    RunOverview::Thread& thread = ThreadOf(event);
    if (std::exchange(running_, event.thread) != event.thread || thread.turns.empty()) {
      ++overview_.steps;
      thread.turns.push_back({overview_.steps, overview_.steps});
    }
    ForEachOutput(event, [&](const Write& write) {
      steps_of_writes_.push_back(++overview_.steps);
      if (write.stream == Stream::kMarks) return;
      std::string& output = overview_.output_end;
      output += write.text;
      if (output.size() > 4 * kOutputEndBytes) output.erase(0, output.size() - 2 * kOutputEndBytes);
    });
    thread.turns.back().last = overview_.steps;
    thread.life = {thread.turns.front().first, overview_.steps};
  }

  void Finish() {
    case_reader_.Finish(DescribeOutcome(overview_.manifest.outcome));
    for (const CaseLog::Case& run : case_reader_.log().cases()) {
      const bool ended = run.result != CaseLog::Result::kRunning;
      overview_.cases.push_back(
          {run.name, run.result, {StepOf(run.start), ended ? StepOf(run.end) : overview_.steps}});
    }
    for (const CaseLog::Failure& failure : case_reader_.log().failures()) {
      const bool at_end = failure.details.event == overview_.manifest.trace.events;
      overview_.failures.push_back({failure.details, failure.moment.thread,
                                    at_end ? overview_.steps : StepOf(failure.moment)});
    }
    std::string& output = overview_.output_end;
    if (output.size() <= kOutputEndBytes) return;
    const size_t start = output.size() - kOutputEndBytes;
    const size_t line_end = output.find('\n', start);
    output.erase(0, line_end < output.size() - 1 ? line_end + 1 : start);
  }

 private:
  RunOverview::Thread& ThreadOf(const Event& event) {
    const auto [place, is_new] = places_.emplace(event.thread, overview_.threads.size());
    if (is_new) overview_.threads.push_back({event.thread, "", {}, {}});
    RunOverview::Thread& thread = overview_.threads[place->second];
    if (const auto* exec = std::get_if<event::Exec>(&event.body)) {
      thread.program = exec->path.substr(exec->path.rfind('/') + 1);
    } else if (const auto* spawn = std::get_if<event::Spawn>(&event.body)) {
      const auto parent = places_.find(spawn->parent);
      if (parent != places_.end()) thread.program = overview_.threads[parent->second].program;
    }
    return thread;
  }

  uint64_t StepOf(const CaseLog::Moment& moment) const {
    return steps_of_writes_[std::min<uint64_t>(moment.write, steps_of_writes_.size() - 1)];
  }

  RunOverview& overview_;
  CaseReader case_reader_;
  std::map<ThreadId, size_t> places_;
  std::vector<uint64_t> steps_of_writes_ = {0};
  ThreadId running_{};
};

}  // namespace

RunOverview ReadRunOverview(const OpenedCapture& capture) {
  RunOverview overview;
  overview.manifest = capture.manifest();
  OverviewReader reader(overview);
  try {
    TraceReader trace(capture.trace_folder());
    while (const std::optional<Event> event = trace.Next()) reader.Read(*event);
  } catch (const UnusableTrace& error) {
    overview.damage = error.what();
  }
  reader.Finish();
  return overview;
}

}  // namespace flakerec
