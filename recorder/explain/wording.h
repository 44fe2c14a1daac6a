#pragma once

#include <string>

#include "recorder/explain/analysis.h"

// From a clue to a finding.
namespace flakerec::explain {

// Its functions that name data or read arguments move the inspector.
class Wording {
 public:
  Wording(ExplainContext& context, const Analysis& analysis)
      : context_(context), analysis_(analysis) {}

  const history::History& history() const { return analysis_.history; }
  ExplainContext& context() const { return context_; }
  const Analysis& analysis() const { return analysis_; }

  std::string ThreadOf(history::StepIndex step) const {
    return ThreadText(history().ThreadAt(step));
  }
  // Labelled with the thread, and then `action`.
  Stack StackAt(history::StepIndex step, const std::string& action);
  // False for a step that never happened.
  bool GoTo(history::StepIndex step);
  // Stacks are named by the files that are mapped, which there are all that the steps need.
  void GoToFailure();
  const Memory& memory() const { return context_.inspector.now().process().memory(); }

 private:
  ExplainContext& context_;
  const Analysis& analysis_;
  bool has_moved_ = false;
};

// Each is for its own kinds of clue.
std::optional<Finding> WordAccesses(Wording& wording, const cause::Clue& clue);
std::optional<Finding> WordSyscall(Wording& wording, const cause::Clue& clue);

}  // namespace flakerec::explain
