#pragma once

#include "recorder/cause/slice.h"

namespace flakerec::cause {

// Uses of what has been freed or destroyed. One outside the slice may still have damaged the heap,
// which counts for more if the test `has_crashed`.
std::vector<Clue> FindHeapMisuse(const History& history, const Slice& slice, bool has_crashed,
                                 CodeFacts& facts);

}  // namespace flakerec::cause
