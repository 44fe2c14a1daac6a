#pragma once

#include <sys/types.h>

#include <list>
#include <optional>
#include <string>

#include "recorder/capture/run_options.h"
#include "recorder/os/clock.h"
#include "recorder/os/folders.h"
#include "recorder/os/signal_block.h"
#include "recorder/schedule/plan.h"
#include "traces_schema/manifest.h"

namespace flakerec::hunt {

// One run of the test under chaos.
struct Trial {
  uint64_t seed = 0;
  ChaosPlan plan;
};

struct Result {
  Trial trial;
  ChaosNotes notes;
  // Of a failure. The capture is in a temporary folder.
  std::optional<std::string> capture;
  Manifest manifest;
};

// Runs trials side by side, with no input and with their output hidden.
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

  void Start(Trial trial);
  // Nothing at `deadline`. Throws if the test cannot be run or recorded.
  std::optional<Result> Await(Nanoseconds deadline);
  void Cancel();

 private:
  struct Running {
    Trial trial;
    std::string folder;
    pid_t process = 0;
    Descriptor done;  // A pipe that ends when the recorder has.
    Nanoseconds started_at = 0;
    bool is_stopped = false;
  };

  [[noreturn]] void Become(const Running& running) const noexcept;
  Nanoseconds TimeLimit() const;
  Result Conclude(Running& running, int wait_status);

  RunOptions options_;
  size_t jobs_;
  TemporaryFolder scratch_;
  SignalBlock signals_{SIGCHLD, SIGINT, SIGTERM, SIGHUP};
  std::list<Running> running_;
  uint64_t started_ = 0;
  std::optional<Nanoseconds> slowest_pass_;
  std::optional<int> interruption_;
};

}  // namespace flakerec::hunt
