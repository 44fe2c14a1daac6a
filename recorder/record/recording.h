#pragma once

#include <csignal>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "recorder/record/model/options.h"
#include "traces_schema/ids.h"
#include "traces_schema/trace_sink.h"

// The recorder: it runs a test under ptrace, and tells a TraceSink all that a replay will need.
//
// This folder is the loop. It takes a report from the kernel, has a handler in one of the
// sub-folders deal with it, and carries out the handler's answer. docs/design.md follows a syscall
// and a preemption through the code. Each sub-folder may use only those below it:
//
// - fork/: starting the runs of a hunt from a fork of the test, after its set-up
// - detach/: letting threads go, and measuring when to
// - chaos/: the scheduler of --chaos, and what --vary changes
// - lifecycle/: launch, spawn, exec and exit
// - schedule/: the plain scheduler, and lending
// - syscalls/: traced calls, a file for each topic
// - time/: the virtual time of a hunt
// - signals/: routing, holding and delivering them
// - position/: where a thread is: buffered calls, interruptions, trapped instructions, rseq
// - memory/: mappings
// - patch/: changes to the program's code
// - intercept/: catching the test's calls, and making our own in it
// - model/: tasks, turns and the journal: data with invariants, and no policy
namespace flakerec {

// Why Recording::Run returned.
struct RunResult {
  enum class Kind {
    kTestEnded,
    kDeadline,
    kSignal,
    kDeadlock,
    kSetUpEnded,  // See RecordingOptions::stops_after_set_up.
    kUnforkable,  // The test must be run from its exec.
  };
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

  // After kSetUpEnded: makes a copy of the test, as a child of this process.
  ThreadId ForkTest();
  // Then, in a fork of this process: the recording is of that copy from now on, and has `options`.
  void ContinueWith(ThreadId copy, const RecordingOptions& options);

  ThreadId test_process() const;
  bool IsRecordedProcess(ThreadId process) const;

  // Null without --chaos.
  const ChaosPolicy* chaos_policy() const;

  // By the test's own clock: how long it has run, and the monotonic time.
  int64_t test_time() const;
  int64_t test_now() const;
  // Whether some thread has run on with no recorder.
  bool has_let_go() const;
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
