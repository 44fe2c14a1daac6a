#pragma once

#include "recorder/record/model/session.h"

// The life of a traced syscall, in the order of these functions. The table in recorder/syscalls
// says what each call needs. An irregular one also has a topic, whose file has an Enter and a
// Leave.
namespace flakerec {

// A running thread has stopped at a syscall.
Next EnterCall(RecordSession& session, Task& task, Call::Origin origin);

// Records the entry, and lets the topic emulate or change the call.
Next PrepareCall(RecordSession& session, Task& task);

// Sends the call on to the kernel, unless it has to wait. It is then tried again in a later turn.
Next StartCall(RecordSession& session, Task& task);

// Just before and after the thread is resumed into the kernel. With no outputs, they need no turn.
void LoadCall(Task& task);
Next AfterEnteringKernel(RecordSession& session, Task& task);

// The thread has its turn, at the exit of its call or at a signal whose handler ends it.
Next LeaveCall(RecordSession& session, Task& task);
Next InterruptCall(RecordSession& session, Task& task);

// Gives back what a call holds when it will not finish.
void DropCall(RecordSession& session, Task& task);

}  // namespace flakerec
