#include "recorder/hunt/corpus.h"

#include <algorithm>
#include <cmath>

namespace flakerec::hunt {

void Corpus::Add(const ChaosPlan& plan, const ChaosNotes& notes, bool has_new_place) {
  constexpr size_t kMostEntries = 128;
  constexpr size_t kMostTurns = 500;  // A longer script is seldom followed to its end.
  // Situations are many, and most lead nowhere. A new place is a path that no run has taken.
  constexpr double kWeightOfPlace = 30;
  const size_t turns = std::min(notes.summary.novel_turns, notes.script.turns.size());
  if (turns < 2 || turns > kMostTurns) return;
  if (entries_.size() == kMostEntries)
    entries_.erase(std::ranges::min_element(entries_, {}, &Entry::weight));
  entries_.push_back(
      {plan.probed_sites,
       {notes.script.turns.begin(), notes.script.turns.begin() + static_cast<ptrdiff_t>(turns)},
       has_new_place ? kWeightOfPlace : 1});
}

bool Corpus::Mutate(ChaosPlan& plan, Random& random) {
  constexpr double kPerTry = 0.95;
  Entry* chosen = nullptr;
  double best = -1;
  for (Entry& entry : entries_) {
    const double key = entry.weight / -std::log(random.Fraction());
    if (key > best) chosen = &entry;
    best = std::max(best, key);
  }
  if (chosen == nullptr) return false;
  chosen->weight *= kPerTry;
  // Mostly near its end.
  const auto size = static_cast<int64_t>(chosen->turns.size());
  plan.prefix =
      Script{{chosen->turns.begin(), chosen->turns.end() - random.Between(1, size - 1)}, {}};
  plan.probed_sites = chosen->probed_sites;
  return true;
}

}  // namespace flakerec::hunt
