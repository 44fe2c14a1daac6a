#pragma once

#include <string>

#include "recorder/hunt/trial.h"

// What a hunt and one of its runs tell each other, through that run's folder. Both are the same
// program, so the format is only memory's.
namespace flakerec::hunt {

void WriteTrial(const std::string& folder, const Trial& trial);
Trial ReadTrial(const std::string& folder);

// A failure only loses what the run has learnt.
void WriteNotes(const std::string& folder, const ChaosNotes& notes);
// Empty if there are none.
ChaosNotes ReadNotes(const std::string& folder);

}  // namespace flakerec::hunt
