#pragma once

#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// What the recorder tells a thread's syscall buffer, and what it takes from there.
namespace flakerec {

// For a thread that is about to run.
void PrepareBuffer(Tree& tree, Task& task);

// For a running thread.
void RequestStopAtNextCall(Task& task);

enum class LastCall { kNone, kBuffered, kDeferred };

// Puts the calls that the thread has made with no stop into the trace.
LastCall RecordBufferedCalls(Tree& tree, Task& task);

}  // namespace flakerec
