#pragma once

#include <span>

#include "recorder/record/model/session.h"

// An instruction that updates memory with no lock loses another CPU's write that comes between its
// load and its store. A thread that is paused at one does the same: it has its load's value put
// back, just for the instruction.
namespace flakerec {

// Whether another thread of its group is confined to the same one CPU. Such threads switch only
// between instructions, and seldom.
bool SharesOnlyCpu(const RecordSession& session, const Task& task);

// For a thread that has just been paused at `code`. Does nothing for other instructions,
// or where no other CPU could come between.
void BeginSplitUpdate(const RecordSession& session, Task& task, std::span<const uint8_t> code);

// As the thread is resumed. Returns whether it must now take its step before all else.
bool RestoreSplitUpdate(RecordSession& session, Task& task);

bool HasSplitUpdate(const Task& task);
void CancelSplitUpdate(Task& task);

}  // namespace flakerec
