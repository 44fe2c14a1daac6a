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

// One run of the test.
struct Trial {
  enum class Mode { kChaos, kPlain, kUnrecorded };

  uint64_t seed = 0;
  ChaosPlan plan = {};
  Mode mode = Mode::kChaos;
  std::vector<std::string> arguments = {};  // After the user's.
  bool is_always_kept = false;
  // How long the slowest run like it has taken to pass, by the test's clock and by ours.
  std::optional<Nanoseconds> usual_time = std::nullopt;
  std::optional<Nanoseconds> usual_real_time = std::nullopt;
  // For whoever has made it.
  size_t target = 0;
  size_t kind = 0;
};

struct Result {
  Trial trial;
  ChaosNotes notes = {};
  Nanoseconds real_time = 0;
  int wait_status = 0;
  bool is_void =
      false;  // The test has met something that no machine would do, so it has no verdict.
  std::string output = {};  // Unless a recorded run has passed.
  // Of a failure. The capture is in a temporary folder.
  std::optional<std::string> capture = std::nullopt;
  Manifest manifest = {};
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
    pid_t process = 0;
    Descriptor done;  // A pipe that ends when the recorder has.
    Nanoseconds started_at = 0;
    bool has_virtual_time = false;
    bool is_stopped = false;
  };

  [[noreturn]] void Become(const Running& running) const noexcept;
  Nanoseconds RealTimeLimit(const Trial& trial) const;
  Result Conclude(Running& running, int wait_status);

  RunOptions options_;
  size_t jobs_;
  TemporaryFolder scratch_;
  SignalBlock signals_{SIGCHLD, SIGINT, SIGTERM, SIGHUP};
  std::list<Running> running_;
  uint64_t started_ = 0;

  std::optional<int> interruption_;
};

}  // namespace flakerec::hunt
