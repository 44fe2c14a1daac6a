#include "recorder/hunt/places.h"

#include <cmath>

namespace flakerec::hunt {

void Places::Add(const Place& place) {
  constexpr size_t kMost = 100'000;  // Bounds a long hunt's memory.
  if (candidates_.size() >= kMost) return;
  const auto [candidate, is_new] = candidates_.try_emplace(place.name, Candidate{place});
  candidate->second.place.visitors |= place.visitors;
  if (is_new) counts_[place.site] += 1.0 / place.visit;
}

double Places::Count(const std::set<SiteName>* sites) const {
  double total = 0;
  for (const auto& [site, count] : counts_)
    total += sites == nullptr || sites->contains(site) ? count : 0;
  return total;
}

// An instruction's early visits are preferred.
Places::Candidate& Places::Draw(Random& random) {
  // Each try scales a place's weight by this, so that few are tried twice before the rest are once.
  constexpr double kPerTry = 0.05;
  const auto weight = [&](const auto& entry) {
    return std::pow(kPerTry, entry.second.times_tried) / std::pow(entry.second.place.visit, 2);
  };
  return random.Weighted(candidates_, weight).second;
}

void Places::Aim(ChaosPlan& plan, Random& random) {
  if (candidates_.empty()) return;
  Candidate& candidate = Draw(random);
  const bool is_promising = candidate.times_tried == 0 && candidate.place.visit == 1;
  if (!random.Chance(is_promising ? 0.6 : 0.25)) return;
  plan.focus = candidate.place;
  plan.is_first_try = candidate.times_tried++ == 0;
}

}  // namespace flakerec::hunt
