#pragma once

#include "recorder/record/model/session.h"

// Undoing what the recorder has done to a process, so that its threads can run at once and at full
// speed.
namespace flakerec {

// Removes the patches and traps, and gives the kernel what the recorder has emulated. The thread is
// stopped and has its turn, so no other runs in the code that changes.
void RestoreNativeState(RecordSession& session, Task& task);

}  // namespace flakerec
