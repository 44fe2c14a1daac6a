#pragma once

#include "recorder/schedule/variations.h"

// The variations that the test's first process is born with.
namespace flakerec {

// In that process, just before its exec.
void SetStartConditions(const Variations& variations);
// In the recorder.
void NoteStartConditions(Variations& variations);

// A container may forbid turning off the randomisation of addresses.
bool CanFixLayout();
// Never the real number.
int CoresToShow(uint64_t seed);

}  // namespace flakerec
