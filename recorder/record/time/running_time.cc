#include "recorder/record/time/running_time.h"

#include <array>

#include "recorder/os/proc.h"
#include "recorder/record/time/file_times.h"
#include "recorder/record/time/timed_calls.h"

namespace flakerec {
namespace {

constexpr Address kOverridesPlace{preload::kOverridesAddress};

struct Run {
  std::optional<Nanoseconds> time_less_cpu;  // While it lasts.
  bool reads_time_itself = false;
};

// Returns whether another process is running. If so, that too asks us for the time from now on.
bool ShareTimeWithOthers(RecordSession& session, const Task& task) {
  using preload::Overrides;
  static_assert(offsetof(Overrides, traces_timestamps) == offsetof(Overrides, traces_clocks) + 1);
  constexpr std::array kTracesBoth = {true, true};
  if (session.process_count == 1) return false;
  bool is_shared = false;
  for (const auto& [id, other] : session.tasks) {
    if (other->process == task.process || !other->state<Run>().time_less_cpu || !other->space)
      continue;
    is_shared = true;
    if (!std::exchange(other->state<Run>().reads_time_itself, false)) continue;
    other->memory().TryWrite(kOverridesPlace + offsetof(Overrides, traces_clocks),
                             BytesOf(kTracesBoth));
  }
  return is_shared;
}

}  // namespace

void BeginRun(RecordSession& session, Task& task) {
  preload::Overrides& overrides = session.overrides;
  if (!overrides.is_active || !task.space || !task.space->has_buffer) return;
  if (session.clock.is_virtual()) {
    // Only the recorder knows what other processes use, and whether a timer has fired.
    overrides.traces_timestamps = ShareTimeWithOthers(session, task) || session.clock.NextFiring();
    overrides.next_expiry = FireTimers(session).value_or(INT64_MAX);
    overrides.scale = session.clock.scale();
    overrides.time_less_cpu = session.clock.now() - CpuTimeOf(task.process->id);
    task.state<Run>() = {overrides.time_less_cpu, !overrides.traces_timestamps};
    NoteTimeForFiles(session);
  }
  overrides.traces_clocks = overrides.traces_timestamps || session.clock_reads_to_trace > 0;
  task.memory().TryWrite(kOverridesPlace, BytesOf(overrides));
}

void EndRun(RecordSession& session, Task& task, const Stop& stop) {
  // The kernel's work for a breakpoint, with a margin, which it counts as the thread's.
  constexpr Nanoseconds kCostOfBreakpoint = 30 * kMicrosecond;
  if (!session.clock.is_virtual()) return;
  const std::optional<Nanoseconds> base =
      std::exchange(task.state<Run>().time_less_cpu, std::nullopt);
  if (!base || !task.space) return;
  const bool is_breakpoint = stop.kind() == Stop::Kind::kSignal && stop.signal() == SIGTRAP;
  session.clock.AdvanceTo(*base + CpuTimeOf(task.process->id) -
                          (is_breakpoint ? kCostOfBreakpoint : 0));
  // Another process may have read a later time by itself, and told this one.
  if (session.process_count > 1) CountRunningTime(session);
  if (!is_breakpoint) return;
  session.clock.AdvanceTo(
      task.memory().Load<int64_t>(kOverridesPlace + offsetof(preload::Overrides, latest_reading)));
}

void CountRunningTime(RecordSession& session) {
  for (const auto& [id, task] : session.tasks) {
    if (const auto base = task->state<Run>().time_less_cpu)
      session.clock.AdvanceTo(*base + CpuTimeOf(task->process->id));
  }
}

}  // namespace flakerec
