#pragma once

#include "recorder/record/model/session.h"

// Time can be skipped only while nothing outside the test could end a wait.
namespace flakerec {

void TraceOutsideContacts(RecordSession& session);
// At the exit of any traced call.
void NoteContact(RecordSession& session, const Task& task, const Call& call, int64_t result);

// For a test whose threads are all asleep: how long something may yet wake one, in real time.
// Nothing if there is no telling.
std::optional<Nanoseconds> LongestOutsideDelay(const RecordSession& session);
// Whether that delay need not be waited out, as its TCP connections have nothing under way.
bool AreConnectionsAtRest(const RecordSession& session);

// A closer look, before a run is called deadlocked: for a FIFO, a device or a watched folder.
bool HasDescriptorToOutside(const RecordSession& session);

}  // namespace flakerec
