#pragma once

#include <csignal>

#include "recorder/record/model/session.h"

// A process with a seccomp filter of its own stops at the entry of every syscall, before any filter
// has run. Its filter must then see and do what it would with no recorder.
namespace flakerec {

// For a call to `seccomp` or `prctl`.
bool InstallsFilter(const Call& call);
void EnterFilterCall(RecordSession& session, Task& task, Call& call);

// At the entry stop. `registers` are what the kernel is about to get.
void PrepareForOwnFilter(Task& task, const Call& call, Registers& registers);

// At a seccomp stop. The test's filter may have asked for a tracer, which natively it lacks.
void AnswerOwnFilterStop(Task& task);

// At the exit stop. If the filter has raised SIGSYS, no mask or SIG_IGN holds that back.
void NoteOwnFilterTrap(Task& task, const Call& call);

// For a signal that is about to be delivered.
void CorrectOwnFilterTrap(Task& task, siginfo_t& info);

}  // namespace flakerec
