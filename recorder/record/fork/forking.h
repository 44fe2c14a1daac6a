#pragma once

#include "recorder/record/model/session.h"

// Runs that begin as a fork of a test that has ended its set-up. The recorder forks too, and its
// copy goes on with the test's copy, whose trace reads as if it had run from the exec itself.
namespace flakerec {

// Once. Returns false if the test could tell a fork from the real thing.
bool PrepareToFork(RecordSession& session, Task& task);

// The copy is a child of this process, and waits untraced for AdoptFork.
ThreadId ForkTask(RecordSession& session, Task& task);

// In a fork of the recorder: the task is `copy` from now on, and wants its turn.
void AdoptFork(RecordSession& session, Task& task, ThreadId copy);

}  // namespace flakerec
