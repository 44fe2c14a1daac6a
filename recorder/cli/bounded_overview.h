#pragma once

#include <string>

#include "recorder/capture/opened_capture.h"
#include "recorder/os/clock.h"
#include "recorder/report/collect.h"

namespace flakerec {

// A capture's part of the page that `collect` writes. The trace is read and replayed in child
// processes, so one that takes too much or crashes a reader costs the page only that part.
// There is no explanation once `deadline` has passed.
Overview BoundedOverview(const OpenedCapture& capture, const std::string& path,
                         Nanoseconds deadline);

}  // namespace flakerec
