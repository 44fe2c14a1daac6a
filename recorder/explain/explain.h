#pragma once

#include "recorder/capture/opened_capture.h"
#include "recorder/debug/cursor.h"
#include "recorder/explain/explanation.h"

namespace flakerec::explain {

// Replays the capture to say why it failed. Throws Diverged or UnusableTrace. Meanwhile it reaps
// every child of this process.
Explanation Explain(const OpenedCapture& capture, const debug::Cursor::EventHandler& on_event);

}  // namespace flakerec::explain
