#pragma once

#include "traces_schema/manifest.h"

namespace flakerec::explain {

// Whether a hunt has shown that the test fails with the capture's pauses, that it could do without
// none of them, and that it passes with nothing forced.
bool NeedsItsPauses(const Manifest& manifest);

}  // namespace flakerec::explain
