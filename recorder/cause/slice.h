#pragma once

#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "recorder/cause/clue.h"
#include "recorder/cause/control_flow.h"
#include "recorder/cause/wanted_memory.h"

namespace flakerec::cause {

// What is to be explained.
struct Seed {
  enum class Kind {
    kArrival,   // That the thread came to that step, through the calls that it has under way.
    kFault,     // That step's address or operand.
    kArgument,  // The first argument of that syscall.
  };

  Kind kind = Kind::kArrival;
  StepIndex step = 0;
  Distance distance = 0;
};

// The steps that a failure depended on: by the values that they computed, by the addresses of those
// values, or by deciding that such a step was taken. Copying and computing add no distance.
struct Slice {
  std::vector<Distance> distances;                         // For each step that happened.
  std::unordered_map<StepIndex, AddressRange> used_parts;  // Of loads that were used only in part.
  std::unordered_set<StepIndex> used_updates;  // That load and store, and whose result was used.
  std::vector<Clue> clues;                     // Of memory itself: unwritten, or its address.
  // The least distance of a value whose origin is not in the history.
  Distance lost_at = kUnrelated;

  Distance DistanceOf(StepIndex step) const {
    return step < distances.size() ? distances[step] : kUnrelated;
  }
  AddressRange UsedBy(const History& history, StepIndex load) const {
    const auto part = used_parts.find(load);
    return part != used_parts.end() ? part->second : history.steps[load].range();
  }
};

Slice MakeSlice(const History& history, std::vector<Seed> seeds, CodeFacts& facts,
                ControlFlow& flow);

}  // namespace flakerec::cause
