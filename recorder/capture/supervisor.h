#pragma once

#include <sys/types.h>

#include <functional>

#include "recorder/capture/run_options.h"
#include "recorder/capture/signal_state.h"
#include "recorder/os/descriptor.h"

namespace flakerec {

// One run of a hunt, which goes on from a fork of the test.
struct ForkedRun {
  RunOptions options;
  ThreadId test{};
};
// Gets a function that forks the test, once that has ended its set-up. For each run it returns in a
// new fork of the supervisor, and in the end it returns nothing in the supervisor itself.
using ForkLoop =
    std::function<std::optional<ForkedRun>(const std::function<ThreadId()>& fork_test)>;

// The whole life of the supervisor, which is the test's parent. It records the test, saves the
// capture, writes a Verdict to `to_wrapper`, and stays for any stragglers. With `fork_loop`,
// each fork writes a Verdict, which has no status if the test must be run from its exec.
[[noreturn]] void Supervise(const RunOptions& options, const InheritedSignals& signals,
                            pid_t wrapper, Descriptor to_wrapper,
                            const ForkLoop& fork_loop = nullptr) noexcept;

}  // namespace flakerec
