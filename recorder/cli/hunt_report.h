#pragma once

#include <string>

#include "recorder/hunt/hunt.h"

namespace flakerec {

// Prints the count of runs, then `findings`, and then the failure or what has been ruled out.
// Returns the exit status.
int ReportHunt(const hunt::Outcome& outcome, const std::string& findings = "");

}  // namespace flakerec
