#pragma once

#include <cstdint>

#include "recorder/debug/checkpoints.h"

namespace flakerec::debug {

// Adds checkpoints ever closer to `target`, which suits a checkpoint and is not before the last
// one. Returns how many steps lead from the new last one to it, which are few.
uint64_t CheckpointCloseTo(Checkpoints& checkpoints, Cursor& target);

}  // namespace flakerec::debug
