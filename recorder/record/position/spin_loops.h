#pragma once

#include <csignal>

#include "recorder/record/model/session.h"

// A thread that spins would wait out its slice, and then cost a hash of memory. So once a
// preemption has found a loop that only waits, its backward branch, or the instruction by which it
// tells the CPU that it waits, is diverted to the buffer, which counts the turns and switches
// threads there. It traps if the thread must give way to one that the buffer cannot switch to.
namespace flakerec {

// For a thread that is about to be preempted in the program's code. Now and then this steps it
// through a turn of its loop, and may find where to trap.
std::optional<Address> LookForSpin(RecordSession& session, Task& task);
// Once that preemption is recorded.
void TrapSpin(RecordSession& session, Task& task, Address site);

// For a thread that is about to take such a trap, with `registers` at its site.
void RecordSpin(RecordSession& session, Task& task, Registers registers);
// There is an answer if the fault is that trap.
std::optional<Next> HandleSpinTrap(RecordSession& session, Task& task, const siginfo_t& fault);

}  // namespace flakerec
