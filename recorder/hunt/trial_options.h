#pragma once

#include <string>

#include "recorder/capture/run_options.h"
#include "recorder/hunt/trial.h"

namespace flakerec::hunt {

// The hunt's options, for a run that leaves its notes and any capture in `folder`.
RunOptions OptionsFor(const Trial& trial, RunOptions options, const std::string& folder);

}  // namespace flakerec::hunt
