#pragma once

#include "recorder/tracee/tracee.h"

// Passing a thread from one tracer to another. In between it waits in a syscall, with all signals
// blocked. The new tracer must put back its registers and its mask.
namespace flakerec {

// `instruction` is a `syscall`.
void ReleaseForTransfer(Tracee& tracee, Address instruction);

// Leaves it stopped. Throws std::system_error if this process may not trace it.
void SeizeTransferred(Tracee& tracee, int ptrace_options);

}  // namespace flakerec
