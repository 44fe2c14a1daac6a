#pragma once

#include <string>

#include "recorder/schedule/plan.h"

// How a run's notes get to its hunt. Both are the same program, so the format is only memory's.
namespace flakerec::hunt {

// A failure only loses what the run has learnt.
void WriteNotes(const std::string& path, const ChaosNotes& notes);
// Empty if there is no such file.
ChaosNotes ReadNotes(const std::string& path);

}  // namespace flakerec::hunt
