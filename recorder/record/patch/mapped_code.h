#pragma once

#include "recorder/record/model/session.h"

namespace flakerec {

// Patches the files that are mapped as code in `range`, before it runs: traps for the instructions
// whose results vary, and jumps to the buffer for the syscalls that it is known to make.
void PatchMappedCode(RecordSession& session, Task& task, AddressRange range, EventBuilder& event);

// Keeps what has been found for later runs.
void SaveSiteCache(const RecordSession& session);

}  // namespace flakerec
