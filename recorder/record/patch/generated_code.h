#pragma once

#include "recorder/record/model/session.h"

// Code that is in no file cannot be patched, since the program may move or rewrite it. If it holds
// an instruction that nothing traps, its replay may diverge, and the capture should say so.
namespace flakerec {

// For memory that has just become executable.
void NoteGeneratedCode(RecordSession& session, Task& task, AddressRange range);

// For a process that is about to lose its memory. Its code may have been writable all along.
void CheckAllGeneratedCode(RecordSession& session, Task& task);

}  // namespace flakerec
