#include "recorder/history/survey.h"

#include <algorithm>
#include <map>
#include <stdexcept>
#include <utility>

#include "recorder/history/tracer.h"
#include "recorder/os/proc.h"
#include "recorder/replay/switch_batch.h"

namespace flakerec::history {
namespace {

// Some events, and what they would cost under the tracer.
struct Stretch {
  EventNumber first{};
  Nanoseconds cpu_time = 0;  // In a plain replay, with that of its stops.
  int64_t stops = 0;
  int64_t runs = 0;
  int64_t record_bytes = 0;

  void Add(const Event& event) {
    if (const auto* calls = std::get_if<event::BufferedCalls>(&event.body))
      record_bytes += std::ssize(calls->records);
    runs += HasPlace(event.body) ? 1 : 0;
    stops += HasPlace(event.body) && !SwitchBatch::Takes(event) ? 1 : 0;
  }

  // From profiles on a slow machine. Records count so that their Syscalls fit in memory, too.
  Nanoseconds Cost(bool is_read_whole) const {
    constexpr int64_t kRunningFactor = 8;
    constexpr int64_t kReadingFactor = 80;
    constexpr Nanoseconds kReadingEnds = 6 * kMillisecond;
    const Nanoseconds computing = std::max<Nanoseconds>(cpu_time - stops * 15 * kMicrosecond, 0);
    const Nanoseconds reading = kReadingFactor * computing;
    return runs * 120 * kMicrosecond + record_bytes * 100 + kRunningFactor * computing +
           (is_read_whole ? reading : std::min(reading, runs * kReadingEnds));
  }
};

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
  std::vector<Stretch> stretches = {{program.first_event}};
  Nanoseconds cpu_time = 0;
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
    constexpr int64_t kMostRuns = 128;  // In a stretch of switches that need no stop.
    if (is_ours) stretches.back().Add(*event);
    const bool is_measured =
        is_ours && has_place && (stretches.back().stops > 0 || stretches.back().runs >= kMostRuns);
    batch.Step(std::move(*event));
    if (!is_measured) continue;
    batch.Flush();
    const Nanoseconds now = CpuTimeOf(tracee);
    stretches.back().cpu_time = now - std::exchange(cpu_time, now);
    stretches.push_back({EventNumber{Raw(number) + 1}});
  }
  batch.Flush();
  survey.room = used.FindRoom();

  // Half of the time is for reading the last stretches whole, and the rest for the ends of each run
  // before them.
  survey.reading_time = std::max(5 * kSecond / 2, 4 * (Now() - start));
  auto stretch = stretches.rbegin();
  for (const bool is_read_whole : {true, false}) {
    for (Nanoseconds left = survey.reading_time; stretch != stretches.rend() && left > 0;
         ++stretch) {
      left -= stretch->Cost(is_read_whole);
      survey.first_traced = stretch->first;
      if (is_read_whole) survey.first_read = stretch->first;
    }
  }
  return survey;
}

}  // namespace flakerec::history
