#pragma once

#include <optional>

#include "recorder/capture/opened_capture.h"
#include "recorder/explain/explanation.h"
#include "recorder/schedule/plan.h"
#include "recorder/verify/source_position.h"

// The steps of two or more threads that have led to a failure, and where those are in another
// build.
namespace flakerec::verify {

struct Step {
  int role = 0;  // The same for the steps of one thread.
  SourcePosition position;
  // In the other build, if it has been found there.
  std::optional<SourcePosition> new_position = std::nullopt;
  std::set<SiteName> sites = {};
};

// Of the first finding that has any. These two replay the capture, and throw as that does.
std::vector<Step> ReadInterleaving(const OpenedCapture& capture,
                                   const explain::Explanation& explanation);

// `sites` are those of the run that `survey` is of.
void FindSteps(std::vector<Step>& steps, const OpenedCapture& survey,
               std::span<const SiteName> sites);

}  // namespace flakerec::verify
