#pragma once

#include "recorder/capture/run_options.h"

namespace flakerec {

// Runs one test under the recorder, and ends this process the way the test ended.
//
// This process is the wrapper, which the runner waits for. The recording is done by another, the
// supervisor, so that it can outlive the wrapper: to save a capture when the runner kills the
// wrapper, and to serve any processes that the test leaves behind.
[[noreturn]] void RunTestCommand(RunOptions options);

// For whoever starts a supervisor in another way: does what --drop-secrets asks, in this process.
void ApplyDropSecrets(RunOptions& options);

}  // namespace flakerec
