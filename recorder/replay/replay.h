#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "recorder/replay/output_handler.h"
#include "traces_schema/event.h"
#include "traces_schema/trace_source.h"

namespace flakerec {

struct Divergence {
  EventNumber event{};
  ThreadId thread{};
  std::string description;  // With the recorded and the replayed value.
};

struct ReplayResult {
  uint64_t events = 0;            // Replayed faithfully.
  uint64_t memory_checks = 0;     // Events whose memory hashes were compared.
  std::optional<event::End> end;  // Missing after a divergence, or if the trace is torn.
  std::optional<Divergence> divergence;
};

// Re-executes a trace to its end or its first divergence. Throws UnusableTrace, or
// std::system_error if this machine does not allow ptrace.
ReplayResult Replay(TraceSource& trace, const OutputHandler& on_output,
                    const std::function<void(EventNumber)>& on_event = nullptr);

}  // namespace flakerec
