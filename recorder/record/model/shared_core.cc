#include "recorder/record/model/shared_core.h"

#include <utility>
#include <vector>

#include "recorder/os/proc.h"
#include "recorder/schedule/step.h"

namespace flakerec {
namespace {

// Long enough to judge the pace of the stops, and short enough to cost a busy test little.
constexpr Nanoseconds kPeriod = 30 * kMillisecond;
constexpr Nanoseconds kFirstLook = 2 * kMillisecond;
// With rarer stops, the test gains more from its own choice of cores than the stops lose.
constexpr Nanoseconds kLongestTimePerStop = 200 * kMicrosecond;

}  // namespace

void SharedCore::Share(std::span<const ThreadId> threads) {
  Release();
  const int core = sched_getcpu();
  if (core < 0 || sched_getaffinity(0, sizeof own_affinity_, &own_affinity_) != 0) return;
  allowed_ = own_affinity_;
  affinities_.clear();
  for (const ThreadId thread : threads) {
    cpu_set_t& affinity = affinities_[thread];
    if (sched_getaffinity(Raw(thread), sizeof affinity, &affinity) != 0) return;
    CPU_AND(&allowed_, &allowed_, &affinity);
  }
  if (!CPU_ISSET(core, &allowed_)) return;
  process_ = threads.front();
  since_ = Now();
  cpu_time_ = CpuTime();
  deadline_ = since_ + kPeriod;
  MoveTo(core);
}

void SharedCore::MoveTo(int core) {
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(core, &one);
  // A container's filter may refuse, and then none is moved.
  if (sched_setaffinity(0, sizeof one, &one) != 0) return;
  for (const auto& [thread, affinity] : affinities_)
    sched_setaffinity(Raw(thread), sizeof one, &one);
}

void SharedCore::Add(ThreadId thread, ThreadId parent) {
  if (deadline_ && affinities_.contains(parent)) affinities_[thread] = affinities_[parent];
}

void SharedCore::Release() {
  if (!std::exchange(deadline_, std::nullopt)) return;
  for (const auto& [thread, affinity] : affinities_)
    sched_setaffinity(Raw(thread), sizeof affinity, &affinity);
  sched_setaffinity(0, sizeof own_affinity_, &own_affinity_);
}

cpu_set_t SharedCore::AffinityOf(ThreadId thread) const {
  if (deadline_ && affinities_.contains(thread)) return affinities_.at(thread);
  cpu_set_t affinity{};
  sched_getaffinity(Raw(thread), sizeof affinity, &affinity);
  return affinity;
}

bool SharedCore::Review(uint64_t stop_count) {
  const Nanoseconds now = Now();
  if (now < deadline_.value_or(since_ + kFirstLook)) return false;
  const Nanoseconds time = now - std::exchange(since_, now);
  const auto stops = static_cast<int64_t>(stop_count - std::exchange(stop_count_, stop_count));
  const bool is_busy = stops * kLongestTimePerStop > time;
  if (!deadline_) return is_busy;
  if (!is_busy) {
    Release();
    return false;
  }
  deadline_ = now + kPeriod;
  const Nanoseconds cpu_time = CpuTime();
  // Another recorder may have chosen this core too. If both always left, they could meet again.
  const bool is_crowded = 3 * (cpu_time - std::exchange(cpu_time_, cpu_time)) < 2 * time;
  if (is_crowded && random_.Chance(0.5)) MoveTo(AnotherCore());
  return false;
}

int SharedCore::AnotherCore() {
  const int present = sched_getcpu();
  std::vector<int> cores;
  for (int core = 0; core < CPU_SETSIZE; ++core) {
    if (core != present && CPU_ISSET(core, &allowed_)) cores.push_back(core);
  }
  return cores.empty() ? present : cores[random_.Below(cores.size())];
}

Nanoseconds SharedCore::CpuTime() const {
  return Now(CLOCK_THREAD_CPUTIME_ID) + CpuTimeOf(process_);
}

}  // namespace flakerec
