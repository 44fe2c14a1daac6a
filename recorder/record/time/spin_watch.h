#pragma once

#include <optional>

#include "recorder/record/model/session.h"

namespace flakerec {

// A test that has looked at its CPU time could tell a spin that is skipped from one that is run.
void TraceCpuTimeReadings(RecordSession& session);
void NoteCpuTimeReading(RecordSession& session, const Call& call);

// Sees when the only thread that runs is in a loop that it cannot leave by itself, and so waits
// just as a sleeping one does. That is an idle loop, or one that yields and changes nothing.
class SpinWatch {
 public:
  explicit SpinWatch(RecordSession& session) : session_(session) {}

  // Before the report is handled. Returns whether it is only a turn of such a loop.
  bool NoteStop(const Stop& stop);
  // Now and then it takes a look, for which it brings `wake_at` forward.
  void Review(std::optional<Nanoseconds>& wake_at);

  bool IsSpinning(const Task& task) const { return is_spinning_ && task.id() == runner_; }
  bool IsTurnOfSpin(const Stop& stop) const;
  bool has_spinner() const { return is_spinning_; }

 private:
  // It is at the thread's next few calls if those are yields, and otherwise at an interrupt.
  struct Look {
    Nanoseconds started_at = Now();
    bool has_interrupted = false;
    int calls = 0;  // Since the last yield.
    Nanoseconds yielded_at = 0;
    std::optional<Registers> registers = std::nullopt;
    std::optional<PageHashes> memory = std::nullopt;
  };

  // Shorter waits cost less than a look.
  static constexpr Nanoseconds kFirstGap = 10 * kMillisecond;

  void NoteYield(Task& task, Look& look);
  void EndLook(bool is_spinning);
  void Reset();

  RecordSession& session_;
  std::optional<ThreadId> runner_;  // No other thread has run since `alone_since_`.
  Nanoseconds alone_since_ = 0;
  Nanoseconds gap_ = kFirstGap;
  std::optional<Look> look_;
  bool is_spinning_ = false;
};

}  // namespace flakerec
