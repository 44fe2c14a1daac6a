#pragma once

#include <optional>

#include "recorder/history/tracer.h"

namespace flakerec::history {

struct RunAheadLimits {
  ThreadId absent{-1};
  Nanoseconds until = 0;
  int most_calls = 100;      // More would be a loop that polls.
  uint64_t most_logs = 100;  // Some 10 ms of work.
};

// Runs a thread on from where a replay has left it, which spoils the replay. There is no kernel to
// ask, so it goes only as far as the result of each syscall is foreseeable: sleeps end, and output
// is written. A mutex of `absent`, a thread that will not run, is taken to be released.
//
// The thread's vector registers are loaded already. Returns its registers if it waits for a futex.
std::optional<Registers> RunAhead(Tracer& tracer, HistoryBuilder& builder, ReplayProcess& process,
                                  ThreadId thread, Registers registers,
                                  const RunAheadLimits& limits);

}  // namespace flakerec::history
