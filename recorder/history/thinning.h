#pragma once

#include "recorder/history/history.h"

namespace flakerec::history {

// Drops steps in [start, end) that say little, and returns the new end. Those next to a switch
// stay, since that is where threads get in each other's way. Between them, each last store to an
// address does, so that every load that is left still follows the store that it saw.
StepIndex Thin(History& history, StepIndex start, StepIndex end);

}  // namespace flakerec::history
