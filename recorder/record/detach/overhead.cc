#include "recorder/record/detach/overhead.h"

#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "recorder/os/cores.h"

namespace flakerec {
namespace {

// A hung test comes to a new state in its first few periods, which must not reach the limit.
constexpr int kPeriodsInLimit = 32;
constexpr Nanoseconds kShortestPeriod = 5 * kMillisecond;
// Stopping a thread and waking the recorder takes as long as about this many plain syscalls.
constexpr int kCallsPerWaking = 10;

// What the buffer adds to a call: a probe of the descriptor, or a real call in place of the vDSO.
// It differs tenfold between hypervisors.
Nanoseconds SyscallTime() {
  static const Nanoseconds kTime = [] {
    constexpr int kCalls = 8;
    Nanoseconds least = kSecond;
    for (int round = 0; round < 4; ++round) {
      const Nanoseconds start = Now();
      timespec time{};
      for (int call = 0; call < kCalls; ++call) syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &time);
      least = std::min(least, (Now() - start) / kCalls);
    }
    return least;
  }();
  return kTime;
}

// The share of the time that a group loses by taking turns. Linux would run a thread that has just
// woken at once, and nothing moves while its turn is spun away. Threads that compute would share
// the cores.
double LostShare(const RecordSession& session, const Group& group, int core_count) {
  if (group.waiting.empty()) return 0;
  const auto computes = [&](ThreadId id) { return Turns::HasUsedSlice(*group.members.at(id)); };
  // The buffer's code switches to a thread as soon as the running one would wait for it.
  if (!group.holders.empty() && group.holders.front()->space &&
      group.holders.front()->space->buffer.settings().may_switch)
    return 0;
  if (group.holders.empty() || session.turns.policy().IsSpinning(group.holders.front()->id()) ||
      !std::ranges::all_of(group.waiting, computes)) {
    return 1;
  }
  return 1 - 1.0 / std::min(static_cast<int>(group.waiting.size()) + 1, core_count);
}

}  // namespace

OverheadMeter::OverheadMeter(Nanoseconds limit)
    : limit_(limit),
      period_(std::max(limit / kPeriodsInLimit, kShortestPeriod)),
      core_count_(CountCores(CPU_SETSIZE)),
      progress_(period_ / 2) {}

void OverheadMeter::NoteSleep(const RecordSession& session) {
  const Nanoseconds now = Now();
  in_period_ += now - std::exchange(noted_at_, now);
  lost_share_ = 0;
  for (const auto& group : session.turns.contended())
    lost_share_ = std::max(lost_share_, LostShare(session, *group, core_count_));
}

void OverheadMeter::NoteWaking(RecordSession& session) {
  const Nanoseconds now = Now();
  const auto slept = static_cast<double>(now - std::exchange(noted_at_, now));
  in_period_ += static_cast<Nanoseconds>(lost_share_ * slept);
  const int64_t calls = kCallsPerWaking * ++wakings_in_period_ +
                        static_cast<int64_t>(session.buffered_call_count - buffered_call_count_);
  const Nanoseconds cost = in_period_ + calls * SyscallTime();
  if (cost < period_) return;
  if (progress_.HasProgressed(session)) added_ += cost;
  in_period_ = 0;
  wakings_in_period_ = 0;
  buffered_call_count_ = session.buffered_call_count;
}

}  // namespace flakerec
