#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "recorder/schedule/step.h"

namespace flakerec {

// How many runs of a hunt have met each situation. It is flat, as every run gets a copy.
struct SituationCounts {
  struct Entry {
    SituationName name{};
    uint64_t runs = 0;
  };

  uint64_t Of(SituationName name) const;
  // Those of one run, sorted.
  void Add(std::span<const SituationName> met);

  std::vector<Entry> entries;  // By name.
};

}  // namespace flakerec
