#pragma once

#include "recorder/record/model/session.h"
#include "recorder/record/time/idle_watch.h"
#include "recorder/record/time/spin_watch.h"

namespace flakerec {

// Under virtual time: ends the waits that are due, and while all threads wait, skips to the next
// deadline. If something outside might wake one, that time passes at its real pace.
class Timekeeper {
 public:
  explicit Timekeeper(RecordSession& session) : session_(session) { watch_.NoteProgress(session); }

  // Before the report is handled.
  void NoteStop(const Stop& stop);

  enum class Finding { kNothing, kHasSkipped, kDeadlock, kOutOfTime };
  // Once the free turns have been handed out. It may bring `wake_at` forward, to look again.
  Finding Review(std::optional<Nanoseconds>& wake_at);

 private:
  enum class Activity { kRunning, kInBriefCall, kChanging, kAwaitingDisk, kAsleep };

  // Returns the next deadline.
  std::optional<Nanoseconds> EndDueWaits();
  bool IsInKernel(const Task& task) const;
  Activity LookAtThreads() const;
  void CountIdleTime();
  void LookAtConnections(std::optional<Nanoseconds>& wake_at);
  Finding Idle(std::optional<Nanoseconds> next, std::optional<Nanoseconds>& wake_at);

  RecordSession& session_;
  IdleWatch watch_;
  SpinWatch spins_{session_};
  // These are real times. The first two are set while all threads wait.
  std::optional<Nanoseconds> idle_since_;
  std::optional<Nanoseconds> counted_until_;
  Nanoseconds latest_stop_ = Now();
  Nanoseconds next_count_ = 0;
  Nanoseconds next_look_at_connections_ = 0;
  bool are_connections_at_rest_ = false;  // Until a thread runs again.
};

}  // namespace flakerec
