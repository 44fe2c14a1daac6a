#pragma once

#include <cstdint>

#include "recorder/debug/checkpoints.h"

// There is no counter of instructions, so a step back goes by visits to one instruction. A copy of
// the replay counts them as far as the goal, and another runs to the last. What is left is at most
// one turn of that instruction's loop, in which another instruction is picked.
namespace flakerec::debug {

// Adds checkpoints ever closer to `target`, which suits a checkpoint and is not before the last
// one. Returns how many steps lead from the new last one to it, which are few.
uint64_t CheckpointCloseTo(Checkpoints& checkpoints, Cursor& target);

}  // namespace flakerec::debug
