#pragma once

#include <sys/types.h>

#include <list>
#include <memory>
#include <optional>
#include <string>

#include "recorder/capture/run_options.h"
#include "recorder/hunt/runner.h"
#include "recorder/hunt/trial.h"
#include "recorder/os/clock.h"
#include "recorder/os/folders.h"
#include "recorder/os/signal_block.h"
#include "recorder/schedule/plan.h"
#include "traces_schema/manifest.h"

namespace flakerec::hunt {

struct Result {
  Trial trial;
  ChaosNotes notes = {};
  Nanoseconds real_time = 0;
  int wait_status = 0;
  // It has no verdict: the test has met something that no machine would do, or was put aside.
  bool is_void = false;
  bool is_put_aside = false;
  std::string output = {};  // Unless a recorded run has passed.
  // Of a failure. The capture is in a temporary folder.
  std::optional<std::string> capture = std::nullopt;
  Manifest manifest = {};
};

// Runs trials side by side.
class Trials {
 public:
  Trials(RunOptions options, size_t jobs);
  Trials(const Trials&) = delete;
  Trials& operator=(const Trials&) = delete;
  ~Trials() { Cancel(); }

  bool has_room() const { return running_.size() < jobs_; }
  bool is_idle() const { return running_.empty(); }
  // SIGINT, SIGTERM or SIGHUP, if one has come. Await then returns at once.
  std::optional<int> interruption() const { return interruption_; }

  bool has_virtual_time() const { return options_.has_virtual_time; }

  void Start(Trial trial);
  // The only one. Nothing if it has been cancelled at `deadline`, or by a signal.
  std::optional<Result> Run(Trial trial, Nanoseconds deadline);
  // Nothing at `deadline`. Throws if the test cannot be run or recorded.
  std::optional<Result> Await(Nanoseconds deadline);
  void Cancel();

 private:
  struct Running {
    Trial trial;
    std::string folder;
    std::unique_ptr<Runner> runner;
    Nanoseconds started_at = 0;
    bool has_virtual_time = false;
  };

  std::unique_ptr<Runner> StartRunner(const Trial& trial, const std::string& folder);
  std::optional<Result> TakeEnded();
  Nanoseconds RealTimeLimit(const Trial& trial) const;
  static Result PutAside(Running running);
  Result Conclude(Running& running, int wait_status);

  RunOptions options_;
  size_t jobs_;
  TemporaryFolder scratch_;
  SignalBlock signals_{SIGCHLD, SIGINT, SIGTERM, SIGHUP};
  std::list<Running> running_;
  std::list<std::unique_ptr<Runner>> idle_servers_;
  bool may_fork_ = true;
  uint64_t started_ = 0;

  std::optional<int> interruption_;
};

}  // namespace flakerec::hunt
