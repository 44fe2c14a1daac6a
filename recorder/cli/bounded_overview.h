#pragma once

#include <string>

#include "recorder/capture/opened_capture.h"
#include "recorder/os/clock.h"

namespace flakerec {

// A capture's part of the page that `collect` writes. The trace is read and replayed in child
// processes, so one that takes too much or crashes a reader costs the page only that part.
// There is no explanation once `deadline` has passed.
std::string BoundedOverviewHtml(const OpenedCapture& capture, Nanoseconds deadline);

}  // namespace flakerec
