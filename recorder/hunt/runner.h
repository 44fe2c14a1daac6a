#pragma once

#include <sys/types.h>

#include <csignal>
#include <optional>
#include <string>
#include <vector>

#include "recorder/capture/run_options.h"
#include "recorder/hunt/trial.h"
#include "recorder/os/descriptor.h"

namespace flakerec::hunt {

// A child of the hunt that runs trials, one at a time, with no input and with their output hidden.
// For a trial with no batch it is a wrapper, which runs just that one. Otherwise it is a *fork
// server*: it runs the test through its set-up once, and forks that for each trial of the batch.
// The hunt gets SIGCHLD when a trial ends.
class Runner {
 public:
  // Starts the first trial. `mask` is the test's.
  Runner(const RunOptions& options, const Trial& trial, const std::string& folder,
         const sigset_t& mask);
  Runner(const Runner&) = delete;
  Runner& operator=(const Runner&) = delete;
  ~Runner() { Stop(); }

  // Whether it can run that trial next.
  bool Suits(const Trial& trial) const;
  void Start(const Trial& trial, const std::string& folder);

  struct Ending {
    std::optional<int> wait_status;  // Missing if the trial must be run again with no batch.
  };
  // Nothing while the trial is under way.
  std::optional<Ending> Poll();
  // Any trial is stopped, and has been saved as a timeout once this returns.
  void Stop();

  // Of the latest trial.
  std::string ReadOutput() const;

 private:
  // What the runs of a fork server have in common.
  struct Origin {
    std::optional<uint64_t> batch;
    std::vector<std::string> arguments;
    std::vector<Variation> conditions;

    bool operator==(const Origin&) const = default;
  };

  static Origin OriginOf(const Trial& trial);
  void Redirect(const sigset_t& mask) const;

  Origin origin_;
  bool is_recorded_;
  Descriptor output_;
  // For a fork server's requests and verdicts. It ends when the last recorder has.
  Descriptor socket_;
  std::optional<pid_t> process_;  // Until it is reaped.
};

}  // namespace flakerec::hunt
