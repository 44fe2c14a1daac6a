#pragma once

#include <array>
#include <functional>
#include <map>
#include <vector>

#include "recorder/cause/code_facts.h"

namespace flakerec::cause {

// How many decisions and addresses lie between a value and the failure.
using Distance = uint8_t;
inline constexpr Distance kUnrelated = 0xff;

// A value whose origin a slice is looking for.
struct Want {
  Distance distance = kUnrelated;
  bool is_hashed = false;
  uint64_t bytes = 0;        // A bit for each.
  bool is_computed = false;  // With, and not only copied. It is then not known which bytes count.

  void Merge(const Want& other) {
    distance = std::min(distance, other.distance);
    is_hashed |= other.is_hashed;
    bytes |= other.bytes;
    is_computed |= other.is_computed;
  }
};

// The bytes whose last store a slice has yet to come to, on its way back.
class WantedMemory {
 public:
  void Add(Address start, const Want& want, StepIndex reader);
  // Forgets those in `range`. The result's bytes count from its start, as far as they can.
  Want Take(AddressRange range);
  // The same, but they are wanted at `source` instead.
  Want Move(AddressRange range, Address source, StepIndex reader);

  // The same, and names each load that has wanted only bytes in `range`, and found no store to any.
  void TakeUnwritten(AddressRange range, const std::function<void(StepIndex, Distance)>& on_load);

  Distance Least() const;

 private:
  struct Word {
    std::array<Distance, 8> distances;
    uint8_t bytes = 0;
    bool is_hashed = false;
    // Of the load that is nearest to the failure.
    uint8_t readers_bytes = 0;
    Distance readers_distance = kUnrelated;
    StepIndex reader = kNoStep;
  };

  uint32_t& CountNear(uint64_t word) { return counts_[word / 8 % counts_.size()]; }
  void TakeEach(AddressRange range, const auto& on_word);

  std::map<uint64_t, Word> words_;
  std::vector<uint32_t> counts_ = std::vector<uint32_t>(1 << 16);  // Spares most stores a lookup.
};

}  // namespace flakerec::cause
