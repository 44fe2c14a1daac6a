#pragma once

#include "recorder/record/model/session.h"

// The recorder's side of switching threads with no stop (preload/switch_threads.cc).
//
// A thread that is resumed may *lend* its kernel thread to those that wait for the turn. Their
// registers go into a table in the buffer, whose code then switches among them, while their own
// kernel threads stay stopped. At the lender's next stop the recorder *reclaims* it: it writes an
// ordinary event for each switch, and gives each set of registers back to its own kernel thread. So
// neither replay nor the rest of the recorder ever sees a thread on another's kernel thread.
namespace flakerec {

// Whether a waiting thread is known to need a run on its own kernel thread, before any lending.
bool NeedsOwnRun(const Task& task);

// For any traced call. After some, the threads of a process differ in what a buffered call does.
void NoteCallForLending(Task& task, const Call& call);

bool CanLend(const RecordSession& session, const Task& task);
// For a thread that is about to run from a recorded place. It may do nothing.
void ConsiderLending(RecordSession& session, Task& lender, bool is_worthwhile);
bool IsLending(const Task& task);

// A thread that is not in the table has come to want the turn.
void NoteOutsideRival(Task& rival);

// For a lender that has stopped. Returns the thread that was running, whose own kernel thread now
// has the registers of that moment. If that is another, the lender is at a recorded place.
Task& Reclaim(RecordSession& session, Task& lender);

// For a lender that cannot be stopped. Gives back all threads but the one that is running.
void RecallPausedThreads(RecordSession& session, Task& lender);

// For a thread whose process is being killed, before its exit is recorded.
void EndLendingAtExit(RecordSession& session, const Task& task);

}  // namespace flakerec
