#include "recorder/schedule/situation_counts.h"

#include <algorithm>

namespace flakerec {

uint64_t SituationCounts::Of(SituationName name) const {
  const auto found = std::ranges::lower_bound(entries, name, {}, &Entry::name);
  return found != entries.end() && found->name == name ? found->runs : 0;
}

void SituationCounts::Add(std::span<const SituationName> met) {
  constexpr size_t kMost = 100'000;  // Bounds a long hunt's memory.
  const auto known = std::ssize(entries);
  for (const SituationName name : met) {
    const auto end = entries.begin() + known;
    const auto found = std::ranges::lower_bound(entries.begin(), end, name, {}, &Entry::name);
    if (found != end && found->name == name) {
      ++found->runs;
    } else if (entries.size() < kMost) {
      entries.push_back({name, 1});
    }
  }
  std::ranges::inplace_merge(entries, entries.begin() + known, {}, &Entry::name);
}

}  // namespace flakerec
