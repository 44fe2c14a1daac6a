#pragma once

#include <sys/types.h>

#include <functional>
#include <optional>
#include <string>

#include "recorder/os/clock.h"
#include "traces_schema/manifest.h"

namespace flakerec {

// How the test runner decides whether a test has passed, which the supervisor must know to keep the
// right captures. By default the exit code alone counts; ctest_wrapper overrides that.
class VerdictPolicy {
 public:
  struct Output {
    std::string text;    // stdout and stderr as one.
    bool whole = false;  // The runner sees no more than this.
  };

  struct Decision {
    bool failed = false;
    std::string reason;  // Empty if the exit code speaks for itself.
  };

  virtual ~VerdictPolicy() = default;

  // Of a test that has exited. Reading its output takes time, and works until NoteEnding.
  virtual Decision Judge(int exit_code, const std::function<Output()>& /*read_output*/) {
    return {exit_code != 0, ""};
  }

  // A wait status for the wrapper's own failure, which the runner will not take for a pass.
  virtual int FailingStatus(int wait_status) const { return wait_status; }

  // Whether the wrapper can print these lines before the test runs, or after it has ended with
  // `outcome`, and leave the verdict alone.
  virtual bool MayPrint(const std::string& /*lines*/,
                        const std::optional<Manifest::Outcome>& /*outcome*/) {
    return true;
  }

  // How long the runner lets the test take, if it does not say so in the environment.
  virtual std::optional<Nanoseconds> TimeLimit() const { return std::nullopt; }

  // Whether this is the runner's word that the test has timed out, however it then ends.
  virtual bool MeansTimeout(int /*signal*/, pid_t /*sender*/) const { return false; }

  virtual void Describe(Manifest::Test& /*test*/) const {}

  // Any capture has been saved.
  virtual void NoteEnding(const Manifest::Outcome& /*outcome*/) {}
};

}  // namespace flakerec
