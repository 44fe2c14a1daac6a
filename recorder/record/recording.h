#pragma once

#include <csignal>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "recorder/record/clock_kind.h"
#include "recorder/schedule/plan.h"
#include "traces_schema/ids.h"
#include "traces_schema/trace_sink.h"

namespace flakerec {

struct RecordingOptions {
  bool syscall_buffer = true;
  bool is_always_kept = false;  // Even if the test passes.
  bool check_memory = false;    // Store memory hashes with every event.
  std::optional<ChaosPlan> chaos;
  uint64_t seed = 0;
  Clock clock = Clock::kState;
  std::optional<std::string> cache_folder;
  // Once it has added about this many nanoseconds to the test, recording stops.
  std::optional<int64_t> max_overhead;
  // Signals that make Recording::Run return when this process gets them. The caller blocks them,
  // and SIGCHLD, before it starts a recording.
  sigset_t wake_signals{};
  // The answer to a test that asks where its capture will be.
  std::function<std::string()> locate_capture;
};

// This machine does not let us record. No part of the test has run.
class RecordingUnavailable : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Why Recording::Run returned.
struct RunResult {
  enum class Kind { kTestEnded, kDeadline, kSignal, kDeadlock };
  Kind kind = Kind::kTestEnded;
  int wait_status = 0;  // kTestEnded
  siginfo_t signal{};   // kSignal
};

class ChaosPolicy;
class Recorder;

// One test under the recorder. It reaps every child of the calling process.
class Recording {
 public:
  // Forks, attaches, and calls `exec_test` in the child, which restores the signal state that the
  // test should see and then execs or exits. The trace begins at that exec.
  // Throws RecordingUnavailable.
  Recording(const RecordingOptions& options, TraceSink& sink,
            const std::function<void()>& exec_test);
  Recording(const Recording&) = delete;
  Recording& operator=(const Recording&) = delete;
  ~Recording();

  // Records until the test's first process is gone, a wake signal comes, chaos sees a deadlock, or
  // CLOCK_MONOTONIC passes `deadline_nanoseconds`. If the sink or the recorder fails, the test runs
  // on unrecorded.
  RunResult Run(std::optional<int64_t> deadline_nanoseconds);

  // Ends the trace where each thread is now, and kills the whole process tree.
  void StopTest();

  // Whether the test has left processes behind. They cannot make a syscall without us, so
  // ServeStragglers must then run until they have been let go, or are gone.
  bool HasStragglers() const;
  void ServeStragglers();

  ThreadId test_process() const;
  bool IsRecordedProcess(ThreadId process) const;

  // Null without chaos.
  const ChaosPolicy* chaos_policy() const;

  // How often the test's threads have stopped for the recorder.
  uint64_t stop_count() const;
  // Whether the first exec succeeded.
  bool started() const;
  // Why recording stopped before the test did, if it did.
  const std::optional<std::string>& stop_reason() const;
  // False if recording stopped early, or the test did something that may not replay.
  bool complete() const;
  // What the recorder refused or could not follow, a sentence each.
  const std::vector<std::string>& warnings() const;
  // More of those, which make the trace incomplete too. It reads all of /proc, so ask only for a
  // capture.
  std::vector<std::string> FindOutsideSharing() const;

 private:
  std::unique_ptr<Recorder> recorder_;
};

}  // namespace flakerec
