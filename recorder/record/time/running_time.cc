#include "recorder/record/time/running_time.h"

#include "recorder/os/proc.h"
#include "recorder/record/time/file_times.h"
#include "recorder/record/time/timed_calls.h"

namespace flakerec {
namespace {

constexpr Address kOverridesPlace{preload::kOverridesAddress};

struct Run {
  std::optional<Nanoseconds> time_less_cpu;  // While it lasts.
};

}  // namespace

void BeginRun(RecordSession& session, Task& task) {
  preload::Overrides& overrides = session.overrides;
  if (!overrides.is_active || !task.space || !task.space->has_buffer) return;
  overrides.traces_clocks = session.clock_reads_to_trace > 0;
  if (session.clock.is_virtual()) {
    // Only the recorder knows what other processes have used, and whether a timer has fired.
    overrides.traces_clocks |= session.process_count > 1 || session.clock.NextFiring();
    overrides.next_expiry = FireTimers(session).value_or(INT64_MAX);
    overrides.scale = session.clock.scale();
    overrides.time_less_cpu = session.clock.now() - CpuTimeOf(task.process->id);
    task.state<Run>().time_less_cpu = overrides.time_less_cpu;
    NoteTimeForFiles(session);
  }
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
