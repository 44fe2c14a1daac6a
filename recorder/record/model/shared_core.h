#pragma once

#include <sched.h>

#include <cstdint>
#include <map>
#include <optional>
#include <span>

#include "recorder/os/clock.h"
#include "recorder/schedule/random.h"
#include "traces_schema/ids.h"

namespace flakerec {

// Keeps the recorder and the test's only process on one core while stops are frequent, as they are
// at a program's start. A stop costs up to ten times as much when it must wake another core. The
// threads have their own affinity back before any call that could show or pass on this one.
class SharedCore {
 public:
  // For some milliseconds. The first thread is the process's leader.
  void Share(std::span<const ThreadId> threads);
  // A new thread has inherited the core.
  void Add(ThreadId thread, ThreadId parent);
  void Forget(ThreadId thread) { affinities_.erase(thread); }
  void Release();

  // The thread's own, whether or not it is on the shared core now.
  cpu_set_t AffinityOf(ThreadId thread) const;

  // Renews or ends the sharing by the pace of the stops. Returns whether it should now begin.
  bool Review(uint64_t stop_count);
  std::optional<Nanoseconds> deadline() const { return deadline_; }

 private:
  void MoveTo(int core);
  int AnotherCore();
  Nanoseconds CpuTime() const;

  std::optional<Nanoseconds> deadline_;
  std::map<ThreadId, cpu_set_t> affinities_;
  cpu_set_t own_affinity_{};
  cpu_set_t allowed_{};  // To all of them.
  ThreadId process_{};
  Random random_{static_cast<uint64_t>(Now())};

  // At the start of the period.
  Nanoseconds since_ = 0;
  uint64_t stop_count_ = 0;
  Nanoseconds cpu_time_ = 0;
};

}  // namespace flakerec
