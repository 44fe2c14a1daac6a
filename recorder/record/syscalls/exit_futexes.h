#pragma once

#include <vector>

#include "recorder/record/model/session.h"

// The futexes that the kernel writes as a thread exits, or leaves its memory for an exec: its
// robust mutexes, and the word that `pthread_join` waits on. Other threads see that, so it must be
// recorded.
namespace flakerec {

struct ExitFutex {
  Address address;
  uint32_t value;
};

// What the thread has told the kernel.
struct ExitFutexAddresses {
  Address cleared_word;
};

// What the kernel would write now if the thread exited, as far as a surviving thread could see it.
// `process_survives` is false for an exec, which ends the other threads first.
std::vector<ExitFutex> FindExitFutexes(const Task& task, bool process_survives);

// Once the kernel has written them.
void AddExitFutexes(const Task& task, const std::vector<ExitFutex>& futexes, Event& event);

// At the entry of an exec, and once that has succeeded.
void NoteExecFutexes(Task& task);
void RecordExecFutexes(RecordSession& session, Task& task);

}  // namespace flakerec
