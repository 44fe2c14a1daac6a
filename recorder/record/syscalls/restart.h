#pragma once

#include "recorder/record/model/session.h"

// Interrupted calls. Under ptrace a thread is woken by signals that it would never notice
// otherwise: ignored ones, SIGCONT, and those that another thread should get. So only a handler may
// end a call early. Otherwise it runs again, or does the rest of its work, and is one call in the
// trace.
namespace flakerec {

// For a stop of a thread in a call. There is no answer to one that needs its turn.
std::optional<Next> AdvanceCall(RecordSession& session, Task& task, const Stop& stop);

// The mask for a call that any signal would cut short: the thread's own, and the ignored signals.
uint64_t MaskDuringCall(const Task& task, const Call& call);

// The process has stopped ignoring a signal, which its blocked threads may have masked.
void RefreshMasks(RecordSession& session, Process& process);

}  // namespace flakerec
