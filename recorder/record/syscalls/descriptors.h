#pragma once

#include <string>

#include "recorder/record/model/session.h"

// Calls that copy stdout or stderr, print, or change a file under a mapping.
namespace flakerec {

void EnterDescriptorCall(RecordSession& session, Task& task, Call& call);
void LeaveDescriptorCall(RecordSession& session, Task& task, const Call& call, int64_t result,
                         EventBuilder& event);

// For the first exec, and for every later one.
void AdoptStandardStreams(RecordSession& session, Task& task);
void DropClosedOutputs(Task& task);

// A path by which the recorder reaches the file that the thread calls `path`, from `folder`.
std::string PathForRecorder(const Task& task, int folder, const std::string& path);

// What /proc shows as the thread's name now.
void RecordThreadName(ThreadId thread, EventBuilder& event);

}  // namespace flakerec
