#pragma once

#include <string>
#include <vector>

#include "recorder/os/proc.h"
#include "recorder/record/model/session.h"

// Memory that a process outside the test can write changes with no trace of it.
namespace flakerec {

// For a file that the test has just mapped shared.
void NoteSharedFile(RecordSession& session, const MappedFile& file, bool writable);
void NoteSharedSegment(RecordSession& session, int segment, const KernelMapping& mapping);
bool MayShareWithOutside(const RecordSession& session);

// A warning for each of those that some other process can write through a mapping now.
std::vector<std::string> FindOutsideSharing(const RecordSession& session);

}  // namespace flakerec
