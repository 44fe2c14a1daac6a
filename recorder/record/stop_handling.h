#pragma once

#include "recorder/record/model/session.h"

// Picks the handler for a report from the kernel, by its kind and the thread's phase.
namespace flakerec {

// For any report but that of a death or an exec.
Next HandleStop(RecordSession& session, Task& task, const Stop& stop);

// For one that has had to wait for the thread's turn.
Next HandleStopInTurn(RecordSession& session, Task& task, const Stop& stop);

// For a running thread that has stopped for a signal, and has its turn.
Next HandleSignalStop(RecordSession& session, Task& task);

}  // namespace flakerec
