#pragma once

#include "recorder/record/model/session.h"

// Calls that write to a process's memory by its id, which may be the caller's own:
// process_vm_writev, and writes to /proc/ID/mem.
namespace flakerec {

// If the call is one of those, keeps the target's threads from running meanwhile.
void EnterRemoteWrite(RecordSession& session, Task& task, Call& call);
void LeaveRemoteWrite(RecordSession& session, Task& task, const Call& call, int64_t result,
                      EventBuilder& event);

}  // namespace flakerec
