#include "recorder/record/lingering.h"

#include <linux/futex.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "recorder/record/syscalls.h"
#include "recorder/record/waits.h"

namespace flakerec {
namespace {

// As long as a slice, which a woken thread might have to wait for anyway.
constexpr Nanoseconds kLongest = 2 * kMillisecond;
constexpr size_t kMostThreads = 8;
// A test of futexes themselves may count on its waiters being asleep, but makes no such run of
// calls.
constexpr int kQuickWaitsBeforeLingering = 32;

bool MayLinger(const Call& call) {
  const uint64_t command = call.arguments[1] & FUTEX_CMD_MASK;
  // A relative timeout would start late.
  return FutexWaitedOn(call) && call.origin != Call::Origin::kEntryStop &&
         (command == FUTEX_WAIT_BITSET || (command == FUTEX_WAIT && call.arguments[3] == 0));
}

bool HasChanged(const Task& task) {
  const Call& call = task.call.value();
  return task.memory().Load<uint32_t>(call.arguments[0]) !=
         static_cast<uint32_t>(call.arguments[2]);
}

// Those whose word has changed want a turn. Those that began before `cutoff` go to sleep.
void Settle(Tree& tree, Nanoseconds cutoff) {
  std::erase_if(tree.lingering, [&](ThreadId id) {
    Task* task = tree.Find(id);
    if (task == nullptr || task->phase != Task::Phase::kEnteringCall || !task->call) return true;
    if (HasChanged(*task)) {
      task->call->emulated_result = -EAGAIN;
      tree.turns.Want(*task);
      return true;
    }
    if (task->call->started_at >= cutoff) return false;
    try {
      HandToKernel(*task, *task->call);
    } catch (const TraceeGone&) {
      // The report of its exit follows.
    }
    return true;
  });
}

bool HandsOffOften(const Task& task) { return task.quick_waits >= kQuickWaitsBeforeLingering; }

}  // namespace

bool KeepsWokenWaiting(const Task& task) {
  return task.space->is_costly_to_hash() && task.long_run_credit > 0;
}

bool Linger(Tree& tree, Task& task) {
  Call& call = task.call.value();
  if (tree.director || !MayLinger(call) || Turns::IsAlone(task)) {
    // Any other call may depend on the waiters' being asleep.
    Settle(tree, INT64_MAX);
    return false;
  }
  const bool ran_long = task.last_woke_at != 0 && call.started_at - task.last_woke_at > kLongest;
  task.long_run_credit =
      ran_long ? kQuickWaitsBeforeLingering : std::max(task.long_run_credit - 1, 0);
  const Nanoseconds gap = call.started_at - std::exchange(task.last_waited_at, call.started_at);
  task.quick_waits = gap < kLongest / 2
                         ? std::min(task.quick_waits + 1, 2 * kQuickWaitsBeforeLingering)
                         : task.quick_waits / 2;
  Settle(tree, 0);
  if (!HandsOffOften(task) || tree.lingering.size() >= kMostThreads) return false;
  call.lingers = true;
  tree.lingering.push_back(task.id());
  tree.turns.policy().NoteSwitchAtSyscall(task.id());
  tree.turns.Release(task);
  return true;
}

std::optional<Nanoseconds> ReviewLingering(Tree& tree) {
  const auto next_look = [&]() -> std::optional<Nanoseconds> {
    if (tree.lingering.empty()) return std::nullopt;
    const Task* first = tree.Find(tree.lingering.front());
    return first != nullptr && first->call ? first->call->started_at + kLongest : 0;
  };
  if (const auto look = next_look(); look && *look <= Now()) Settle(tree, Now() - kLongest / 2);
  return next_look();
}

}  // namespace flakerec
