#pragma once

#include "recorder/cause/access_index.h"

namespace flakerec::cause {

// The steps of some test cases.
struct Span {
  StepIndex start = 0;
  StepIndex end = 0;

  bool Contains(StepIndex step) const { return start <= step && step <= end; }
};

// Values that the `failing` case used, and that one of the `earlier` ones had left behind.
std::vector<Clue> FindLeftovers(const History& history, const Slice& slice,
                                const AccessIndex& index, Span earlier, Span failing,
                                CodeFacts& facts);

}  // namespace flakerec::cause
