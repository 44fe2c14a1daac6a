#include "recorder/record/schedule/wait_history.h"

#include <sys/syscall.h>

#include <algorithm>
#include <utility>

namespace flakerec {
namespace {

// As long as a slice, which a woken thread might have to wait for anyway.
constexpr Nanoseconds kLongestPause = 2 * kMillisecond;
// These cost under a millisecond with stops, and are more than a test of one primitive makes.
constexpr int kQuickWaitsToQualify = 16;

struct WaitHistory {
  Nanoseconds last_waited_at = 0;
  Nanoseconds last_woke_at = 0;
  int quick_waits = 0;
  // Above zero if it has lately run for long between two waits, or has never waited.
  int long_run_credit = 1;
  std::optional<Nanoseconds> paused_since;
};

}  // namespace

bool IsWaitOrYield(const Call& call) {
  using enum syscalls::Buffered;
  const syscalls::Buffered kind = call.behavior->buffered;
  return kind == kWhenChanged || kind == kWhenReadable || kind == kWhenReady ||
         call.number == SYS_sched_yield;
}

void NoteWaitOrYield(Task& task, Nanoseconds now) {
  constexpr int kCreditOfLongRun = 32;
  auto& history = task.state<WaitHistory>();
  const Nanoseconds woke_at = std::exchange(history.last_woke_at, 0);
  history.long_run_credit = woke_at != 0 && now - woke_at > kLongestPause
                                ? kCreditOfLongRun
                                : std::max(history.long_run_credit - 1, 0);
  const Nanoseconds gap = now - std::exchange(history.last_waited_at, now);
  history.quick_waits = gap < kLongestPause
                            ? std::min(history.quick_waits + 1, 4 * kQuickWaitsToQualify)
                            : history.quick_waits / 2;
}

void NoteFutexReturn(Task& task) { task.state<WaitHistory>().last_woke_at = Now(); }

bool HandsOffOften(const Task& task) {
  return task.state<WaitHistory>().quick_waits >= kQuickWaitsToQualify;
}

bool KeepsWokenWaiting(const Task& task) {
  return task.space->is_costly_to_hash() && task.state<WaitHistory>().long_run_credit > 0;
}

void NotePaused(Task& task, bool is_same_wait) {
  std::optional<Nanoseconds>& since = task.state<WaitHistory>().paused_since;
  if (!since || !is_same_wait) since = Now();
}

void NoteNotPaused(Task& task) { task.state<WaitHistory>().paused_since.reset(); }

bool IsPaused(const Task& task) { return task.state<WaitHistory>().paused_since.has_value(); }

bool HasPausedTooLong(const Task& task) {
  const std::optional<Nanoseconds> since = task.state<WaitHistory>().paused_since;
  return since && Now() - *since > kLongestPause;
}

}  // namespace flakerec
