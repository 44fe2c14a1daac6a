#pragma once

#include <string>

#include "recorder/report/run_overview.h"

namespace flakerec {

// An SVG element with a row for the cases and one for each thread. Its size is bounded.
std::string TimelineSvg(const RunOverview& overview);

}  // namespace flakerec
