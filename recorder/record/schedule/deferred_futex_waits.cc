#include "recorder/record/schedule/deferred_futex_waits.h"

#include <linux/futex.h>

#include <algorithm>
#include <cerrno>
#include <utility>
#include <vector>

namespace flakerec {
namespace {

// As long as a slice, which a woken thread might have to wait for anyway.
constexpr Nanoseconds kLongest = 2 * kMillisecond;
// Each costs a read of its word at every switch.
constexpr size_t kMostThreads = 8;
// A test of futexes themselves may count on its waiters being asleep, but makes no such run of
// calls.
constexpr int kQuickWaitsBeforeDeferring = 32;

struct WaitHistory {
  Nanoseconds last_waited_at = 0;
  Nanoseconds last_woke_at = 0;
  int quick_waits = 0;
  // Above zero if it has lately run for long between two waits, or has never waited.
  int long_run_credit = 1;
};

struct DeferredWaits {
  std::vector<ThreadId> threads;
};

bool MayDefer(const Call& call) {
  const uint64_t command = call.arguments[1] & FUTEX_CMD_MASK;
  // A relative timeout would start late.
  return FutexWaitedOn(call) && call.origin != Call::Origin::kEntryStop &&
         (command == FUTEX_WAIT_BITSET || (command == FUTEX_WAIT && call.arguments[3] == 0));
}

// Those whose word has changed want a turn. Those that began before `cutoff` go to sleep.
void Settle(RecordSession& session, Nanoseconds cutoff) {
  std::erase_if(session.state<DeferredWaits>().threads, [&](ThreadId id) {
    Task* task = session.Find(id);
    if (task == nullptr || task->phase() != Phase::kEnteringCall || !task->call) return true;
    Call& call = *task->call;
    if (task->memory().Load<uint32_t>(call.arguments[0]) !=
        static_cast<uint32_t>(call.arguments[2])) {
      call.emulated_result = -EAGAIN;
      session.turns.Want(*task);
      return true;
    }
    if (call.started_at < cutoff) session.Post(*task, Action::kEnterKernel);
    return call.started_at < cutoff;
  });
}

}  // namespace

bool DeferFutexWait(RecordSession& session, Task& task) {
  Call& call = task.call.value();
  if (!MayDefer(call) || Turns::IsAlone(task)) {
    // Any other call may depend on the waiters' being asleep.
    Settle(session, INT64_MAX);
    return false;
  }
  auto& [last_waited_at, last_woke_at, quick_waits, long_run_credit] = task.state<WaitHistory>();
  const bool ran_long = last_woke_at != 0 && call.started_at - last_woke_at > kLongest;
  long_run_credit = ran_long ? kQuickWaitsBeforeDeferring : std::max(long_run_credit - 1, 0);
  const Nanoseconds gap = call.started_at - std::exchange(last_waited_at, call.started_at);
  quick_waits = gap < kLongest / 2 ? std::min(quick_waits + 1, 2 * kQuickWaitsBeforeDeferring)
                                   : quick_waits / 2;
  Settle(session, 0);
  std::vector<ThreadId>& deferred = session.state<DeferredWaits>().threads;
  if (quick_waits < kQuickWaitsBeforeDeferring || deferred.size() >= kMostThreads) return false;
  call.is_deferred_wait = true;
  deferred.push_back(task.id());
  return true;
}

std::optional<Nanoseconds> ReviewDeferredWaits(RecordSession& session) {
  const auto next_look = [&]() -> std::optional<Nanoseconds> {
    const std::vector<ThreadId>& deferred = session.state<DeferredWaits>().threads;
    if (deferred.empty()) return std::nullopt;
    const Task* first = session.Find(deferred.front());
    return first != nullptr && first->call ? first->call->started_at + kLongest : 0;
  };
  if (const auto look = next_look(); look && *look <= Now()) Settle(session, Now() - kLongest / 2);
  return next_look();
}

void NoteFutexReturn(Task& task) { task.state<WaitHistory>().last_woke_at = Now(); }

bool KeepsWokenWaiting(const Task& task) {
  return task.space->is_costly_to_hash() && task.state<WaitHistory>().long_run_credit > 0;
}

}  // namespace flakerec
