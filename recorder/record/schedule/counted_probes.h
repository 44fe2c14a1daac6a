#pragma once

#include <optional>
#include <span>

#include "recorder/record/model/session.h"

// A *counted probe* diverts an access to memory into the buffer, as a learnt spin is. The buffer
// counts the visit with no stop, and at seeded counts has the thread give way there. Unlike a
// breakpoint it is in the trace, and can stay for all of a long test.
namespace flakerec {

// For a thread that has its turn, and is at a recorded place.
void PlaceCountedProbes(RecordSession& session, Task& task, std::span<const Address> sites,
                        int64_t widest_gap, uint64_t seed);

// There is an answer if the fault is the trap of such a probe.
std::optional<Next> HandleCountedProbeTrap(RecordSession& session, Task& task,
                                           const siginfo_t& fault);

}  // namespace flakerec
