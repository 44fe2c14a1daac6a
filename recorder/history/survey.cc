#include "recorder/history/survey.h"

#include <algorithm>
#include <deque>
#include <map>
#include <stdexcept>

#include "recorder/history/tracer.h"
#include "recorder/os/proc.h"
#include "recorder/replay/switch_batch.h"

namespace flakerec::history {
namespace {

// What a stretch of events would cost under the tracer.
struct Cost {
  EventNumber first{};
  Nanoseconds computing = 0;
  Nanoseconds stops = 0;
};

Nanoseconds CostOfStops(const Event& event) {
  constexpr Nanoseconds kForPlace = 100 * kMicrosecond;
  constexpr Nanoseconds kForRecordByte = 100;  // So that their Syscalls fit in memory, too.
  const auto* calls = std::get_if<event::BufferedCalls>(&event.body);
  return calls != nullptr       ? kForRecordByte * std::ssize(calls->records)
         : HasPlace(event.body) ? kForPlace
                                : 0;
}

class UsedMemory {
 public:
  void Read(const Event& event) {
    for (const Effect& effect : event.effects) {
      if (const auto* map = std::get_if<effect::Map>(&effect)) Add(map->range);
      if (const auto* remap = std::get_if<effect::Remap>(&effect)) Add(remap->to);
    }
  }

  // Out of a jump's reach of anything, since a search for a point maps its stub within that.
  Address FindRoom() const {
    constexpr uint64_t kMargin = uint64_t{4} << 30;
    Address free_from;
    for (const auto& [start, end] : ranges_) {
      if (start > free_from && start - free_from > 2 * kMargin + Tracer::kRoom)
        return free_from.PageEnd() + kMargin;
      free_from = std::max(free_from, end);
    }
    throw std::runtime_error("the test leaves no room in its memory to be traced");
  }

 private:
  void Add(AddressRange range) {
    ranges_[range.start] = std::max(ranges_[range.start], range.end());
  }

  std::map<Address, Address> ranges_;
};

}  // namespace

Survey MakeSurvey(TraceReader trace, const debug::Program& program,
                  const debug::StatePoints& points, EventNumber last) {
  const Nanoseconds start = Now();
  ReplayContext context(trace, [](Stream, std::span<const uint8_t>) {});
  Replayer replayer(context);
  SwitchBatch batch(replayer, [](const Event& /*done*/) {});
  Survey survey;
  UsedMemory used;
  std::vector<Cost> costs = {{program.first_event}};
  Nanoseconds cpu_time = 0;
  Nanoseconds all_computing = 0;
  while (trace.event_number() < last) {
    std::optional<Event> event = trace.Next();
    if (!event) break;
    const EventNumber number = trace.event_number();
    points.Rewrite(number, *event);
    const auto thread = replayer.threads().find(event->thread);
    const bool is_ours = number > program.first_event && thread != replayer.threads().end() &&
                         thread->second.process_id == program.process;
    used.Read(*event);
    const auto* interruption = std::get_if<event::Interruption>(&event->body);
    if (const auto* state =
            interruption ? std::get_if<point::State>(&interruption->point) : nullptr;
        state != nullptr && is_ours) {
      survey.sites.insert(state->registers.ip());
    }
    const bool has_place = HasPlace(event->body);
    const ThreadId tracee = is_ours ? thread->second.process->tracee().id() : ThreadId{};
    if (is_ours) costs.back().stops += CostOfStops(*event);
    const bool is_measured =
        is_ours && has_place &&
        (!SwitchBatch::Takes(*event) || costs.back().stops > 10 * kMillisecond);
    batch.Step(std::move(*event));
    if (!is_measured) continue;
    const Nanoseconds now = CpuTimeOf(tracee);
    all_computing += costs.back().computing = now - std::exchange(cpu_time, now);
    costs.push_back({EventNumber{Raw(number) + 1}});
  }
  batch.Flush();
  survey.room = used.FindRoom();
  survey.replay_time = Now() - start;

  const auto first_within = [&](Nanoseconds computing) {
    Nanoseconds stops = std::max(3 * kSecond, 4 * survey.replay_time);
    auto cost = costs.rbegin();
    for (; std::next(cost) != costs.rend() && computing > 0 && stops > 0; ++cost) {
      // A stop takes CPU time too.
      computing -= std::max<Nanoseconds>(cost->computing - cost->stops, 0);
      stops -= cost->stops;
    }
    return computing > 0 && stops > 0 ? cost->first : std::prev(cost)->first;
  };
  // Running the copies takes up to ten times as long as the computation, and reading their log up
  // to a hundred times. So these keep to a few seconds each, or to a few times the replay.
  survey.first_traced = first_within(std::max(300 * kMillisecond, all_computing / 2));
  survey.first_read = first_within(std::max(40 * kMillisecond, all_computing / 30));
  return survey;
}

}  // namespace flakerec::history
