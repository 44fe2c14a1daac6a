#pragma once

#include <string>

#include "recorder/capture/run_options.h"
#include "recorder/hunt/trial.h"
#include "recorder/os/descriptor.h"

namespace flakerec::hunt {

// Runs the test through its set-up with the start conditions of `first`. Each message from the hunt
// then names the folder of a trial, and is answered with a Verdict. It exits at the socket's end.
[[noreturn]] void ServeForks(const RunOptions& options, const Trial& first,
                             const std::string& folder, Descriptor to_hunt) noexcept;

}  // namespace flakerec::hunt
