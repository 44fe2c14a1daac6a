#pragma once

#include <sys/types.h>

#include "recorder/capture/run_options.h"
#include "recorder/capture/signal_state.h"
#include "recorder/os/descriptor.h"

namespace flakerec {

// The whole life of the supervisor, which is the test's parent. It records the test, saves the
// capture, writes a Verdict to `to_wrapper`, and stays for any stragglers.
[[noreturn]] void Supervise(const RunOptions& options, const InheritedSignals& signals,
                            pid_t wrapper, Descriptor to_wrapper) noexcept;

}  // namespace flakerec
