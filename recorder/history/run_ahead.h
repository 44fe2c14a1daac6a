#pragma once

#include <optional>

#include "recorder/history/tracer.h"

namespace flakerec::history {

// Runs a thread on from where a replay has left it, which spoils the replay. There is no kernel to
// ask, so it goes only as far as the result of each syscall is foreseeable: sleeps end, and output
// is written. A mutex of `absent`, a thread that will not run, is taken to be released.
//
// The thread's vector registers are loaded already. Returns its registers, unless it has ended or
// run out of room or time, or has come to something that nobody can foresee.
std::optional<Registers> RunAhead(Tracer& tracer, HistoryBuilder& builder, ReplayProcess& process,
                                  ThreadId thread, Registers registers, ThreadId absent,
                                  Nanoseconds until);

}  // namespace flakerec::history
