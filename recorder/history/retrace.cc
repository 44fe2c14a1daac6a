#include "recorder/history/retrace.h"

#include <algorithm>
#include <map>

#include "recorder/history/run_ahead.h"
#include "recorder/history/survey.h"
#include "recorder/replay/switch_batch.h"
#include "recorder/tracee/buffer_state.h"

namespace flakerec::history {
namespace {

class Retracing {
 public:
  Retracing(const RetraceRequest& request, const Survey& survey, ReplayContext& context,
            History& history)
      : request_(request),
        survey_(survey),
        replayer_(context),
        batch_(replayer_, [](const Event& /*done*/) {}),
        builder_(history) {
    history.is_whole = survey.first_traced == request.program.first_event;
    runs_until_ = Now() + 40 * survey.reading_time;
  }

  void Step(Event event, EventNumber number) {
    if (number < survey_.first_traced || number <= request_.program.first_event)
      return batch_.Step(std::move(event));
    batch_.Flush();
    const auto* spawn = std::get_if<event::Spawn>(&event.body);
    if (spawn != nullptr ? spawn->process != request_.program.process : !IsOurs(event.thread))
      return replayer_.Step(event);
    if (spawn == nullptr && !tracer_) {
      process_ = replayer_.Find(event.thread).process;
      tracer_.emplace(*process_, survey_.room, survey_.sites, builder_);
    }
    if (HasPlace(event.body)) Trace(event, number);
    builder_.ReadEvent(event, number,
                       spawn != nullptr ? Registers() : replayer_.Find(event.thread).registers);
    replayer_.FinishEvent(event);
    for (const Effect& effect : event.effects) ForgetChangedCode(effect);
  }

  // In rounds, since one may wait for another.
  void Finish() {
    constexpr size_t kMostThreads = 16;
    constexpr int kRounds = 3;
    builder_.EndReplay();
    if (!tracer_ || !request_.runs_ahead) return;
    const ThreadId absent = request_.failure.thread.value_or(latest_);
    std::vector<std::pair<ThreadId, std::optional<Registers>>> threads;
    for (const auto& [id, thread] : replayer_.threads()) {
      if (id != absent && IsOurs(id)) threads.emplace_back(id, thread.registers);
    }
    // One that is not in a syscall was cut short.
    std::ranges::stable_sort(
        threads, {}, [&](const auto& thread) { return replayer_.Find(thread.first).in_syscall; });
    threads.resize(std::min(threads.size(), kMostThreads));
    const Nanoseconds until = Now() + 2 * kSecond;
    for (int round = 0; round < kRounds; ++round) {
      for (auto& [id, registers] : threads) {
        if (!registers || Now() > until) continue;
        replayer_.Load(id);
        registers = RunAhead(*tracer_, builder_, *process_, id, *registers, {absent, until});
      }
      // It may hold a lock of another kind, which it releases soon after a check that is not fatal.
      const auto waits = [](const auto& thread) { return thread.second.has_value(); };
      if (round != 0 || !IsOurs(absent) || std::ranges::none_of(threads, waits)) continue;
      replayer_.Load(absent);
      RunAhead(*tracer_, builder_, *process_, absent, replayer_.Find(absent).registers,
               {.until = until, .most_calls = 4, .most_logs = 1});
    }
  }

 private:
  bool IsOurs(ThreadId id) const {
    const auto found = replayer_.threads().find(id);
    return found != replayer_.threads().end() &&
           found->second.process_id == request_.program.process;
  }

  void Trace(const Event& event, EventNumber number) {
    const ReplayThread& thread = replayer_.Find(latest_ = event.thread);
    builder_.BeginRun(event.thread, thread.registers, number, thread.buffered_calls);
    EventRunner runner = replayer_.BeginEvent(event);
    std::optional<SearchTarget> goal;
    if (const auto* state = runner.point<point::State>()) {
      goal.emplace(*state, process_->hashes(),
                   arch::condition::WordEquals{kProgressAddress, runner.buffered_size()});
    }
    constexpr size_t kLastLogs = 16;  // About as many steps as stay whole.
    const bool is_read = number >= survey_.first_read;
    if (is_read && reads_until_ == 0) reads_until_ = Now() + survey_.reading_time;
    switch (tracer_->Run(goal ? &*goal : nullptr,
                         {reads_until_, is_read ? kLastLogs : 1, runs_until_})) {
      case Tracer::Outcome::kFound:
        return runner.AcceptState();
      case Tracer::Outcome::kOverLimit:
        throw std::runtime_error("the test computes for too long without a pause to be traced");
      case Tracer::Outcome::kLeft:
        break;
    }
    const Registers left_with = process_->tracee().registers();
    runner.Complete();
    if (thread.registers.sp() != left_with.sp() && !kBufferCodeRange.Contains(left_with.ip()))
      builder_.LoseTrack();
  }

  void ForgetChangedCode(const Effect& effect) {
    if (!tracer_) return;
    std::visit(
        [&](const auto& change) {
          if constexpr (requires { change.range; }) tracer_->Forget(change.range);
          if constexpr (requires { change.from; }) {
            tracer_->Forget(change.from);
            tracer_->Forget(change.to);
          }
          if constexpr (requires { change.replacement; }) {
            tracer_->Forget(
                {change.address, std::max(change.original.size(), change.replacement.size())});
          } else if constexpr (requires { change.address; }) {
            tracer_->Forget({change.address, change.bytes.size()});
          }
        },
        effect);
  }

  const RetraceRequest& request_;
  const Survey& survey_;
  Replayer replayer_;
  SwitchBatch batch_;
  HistoryBuilder builder_;
  Nanoseconds reads_until_ = 0;
  Nanoseconds runs_until_ = 0;
  std::shared_ptr<ReplayProcess> process_;
  std::optional<Tracer> tracer_;
  ThreadId latest_{};
};

}  // namespace

Retraced Retrace(const RetraceRequest& request) {
  TraceReader trace(request.trace_folder);
  const debug::StatePoints points(trace, request.program);
  // Buffered calls are made on the way to the next event.
  const EventNumber last{Raw(request.failure.event) + (request.failure.calls != 0 ? 1 : 0)};
  const Survey survey = MakeSurvey(trace, request.program, points, last);
  Retraced result{{}, survey.room};
  ReplayContext context(trace, [](Stream, std::span<const uint8_t>) {});
  Retracing retracing(request, survey, context, result.history);
  while (trace.event_number() < last) {
    std::optional<Event> event = trace.Next();
    if (!event) break;
    points.Rewrite(trace.event_number(), *event);
    if (request.on_event) request.on_event(trace.event_number());
    retracing.Step(std::move(*event), trace.event_number());
  }
  retracing.Finish();
  return result;
}

}  // namespace flakerec::history
