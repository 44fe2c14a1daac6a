#pragma once

#include <optional>

#include "recorder/record/model/session.h"

// SO_RCVTIMEO and SO_SNDTIMEO under virtual time. The kernel keeps the test's setting, so a call
// that it times out too soon is restarted, and one that it would time out too late is interrupted.
namespace flakerec {

void TraceSocketTimeouts(RecordSession& session);
// At the exit of any traced call that has succeeded.
void NoteSocketTimeout(RecordSession& session, const Task& task, const Call& call, int64_t result);

// How long the call's socket lets it wait.
std::optional<Nanoseconds> SocketTimeoutOf(const RecordSession& session, const Task& task,
                                           const Call& call);

}  // namespace flakerec
