#pragma once

#include "recorder/capture/opened_capture.h"
#include "recorder/hunt/hunt.h"
#include "recorder/verify/interleaving.h"

namespace flakerec::verify {

struct OldFailure {
  Manifest manifest;
  std::string finding;  // The kind of the likeliest cause. Empty if there is none.
  std::vector<Step> steps;
};

// Throws Diverged or UnusableTrace.
OldFailure ReadOldFailure(const OpenedCapture& capture);

struct Outcome {
  hunt::Outcome hunt;
  std::vector<Step> steps;
  VariationKinds kinds;                                 // That have been varied.
  std::optional<std::string> lost_case = std::nullopt;  // It has failed, and is no longer there.
};

// Hunts `options.run.command` under the conditions of that failure. Throws if it cannot be run.
Outcome Verify(const OldFailure& failure, hunt::Options options);

}  // namespace flakerec::verify
