#pragma once

#include <csignal>

#include "recorder/record/model/session.h"

// Recording a signal, and delivering it. Replay has no signals: the trace holds the frame that the
// kernel has pushed, and the registers with which the handler starts.
namespace flakerec {

// A running thread has stopped for a signal, and has its turn.
Next HandleSignal(RecordSession& session, Task& task, siginfo_t info);

struct Delivery {
  struct InterruptedCall {
    uint64_t number = 0;
    int64_t result = 0;
  };

  siginfo_t info{};
  std::optional<InterruptedCall> call = std::nullopt;
  // The recorder's CPU time when it began work on a signal that is no fault.
  std::optional<Nanoseconds> started_at = std::nullopt;
};

// The answer for a thread that is at a recorded place, and is to get that signal.
Next Deliver(Task& task, const Delivery& delivery);
// For Action::kDeliverSignal.
Next DeliverSignal(RecordSession& session, Task& task);

void RecordAllRegisters(Task& task, EventBuilder& event);

}  // namespace flakerec
