#pragma once

#include "recorder/record/debug_log.h"
#include "recorder/record/model/session.h"

namespace flakerec {

// The inner half of the recording loop, and the only code that resumes a thread or changes its
// phase. Each way in calls a handler, and carries out its answer (model/next.h). That may call for
// another handler, and so on until the thread runs or waits.
//
// It also contains failures. A thread that is killed under a handler is marked as such, and an
// error of the recorder's own ends the trace while the test goes on.
class ThreadDriver {
 public:
  explicit ThreadDriver(RecordSession& session);
  ThreadDriver(const ThreadDriver&) = delete;
  ThreadDriver& operator=(const ThreadDriver&) = delete;
  ~ThreadDriver() = default;

  // For the test's first thread, which is running already.
  void Adopt(Task& task) { SetPhase(task, Phase::kRunning); }
  void OnStop(const Stop& stop);
  // The task has just been given its turn.
  void OnTurn(Task& task);
  // Threads have waited long enough for the holders of this turn.
  void OnSliceOver(Group& group);
  // Carries out what has been left with RecordSession::Post.
  void DrivePosted();

 private:
  template <class Handler>
  void Guard(ThreadId id, Handler handler);
  void Rescue(Task& task);
  void SweepUnclaimed();

  void Drive(Task& task, Next next);
  Next Perform(Task& task, Next next);
  Next StartRunning(Task& task, int signal);
  void Yield(Task& task);
  void MarkKilled(Task& task);
  void StopTracing(Task& task, int signal, int wait_status);
  void Resume(Task& task, Phase phase, ResumeMode mode, int signal = 0);
  void SetPhase(Task& task, Phase phase);

  RecordSession& session_;
  DebugLog log_;
};

}  // namespace flakerec
