#pragma once

#include "recorder/record/model/session.h"

// Large reads of files from before the test. Where the file system can, the trace shares their
// blocks, and copies nothing unless it is saved.
namespace flakerec {

// Before the call goes to the kernel.
void NoteReadOffset(const RecordSession& session, const Task& task, Call& call);

// Puts what it can of `written`, the call's output, into the trace. Returns the rest.
AddressRange CloneRead(RecordSession& session, const Task& task, const Call& call,
                       AddressRange written);

}  // namespace flakerec
