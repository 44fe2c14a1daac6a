#include "recorder/hunt/knowledge.h"

#include <algorithm>
#include <cmath>

namespace flakerec::hunt {

void Knowledge::Learn(const ChaosNotes& notes) {
  constexpr size_t kMostEntries = 100'000;  // Bounds a long hunt's memory.
  plan_.shared_sites.insert(notes.shared_sites.begin(), notes.shared_sites.end());
  plan_.guarded_sites.insert(notes.guarded_sites.begin(), notes.guarded_sites.end());
  for (const Place& place : notes.places) {
    if (!plan_.shared_sites.contains(place.site) || candidates_.size() >= kMostEntries) continue;
    const auto [candidate, is_new] = candidates_.try_emplace(place.name, Candidate{place});
    candidate->second.place.visitors |= place.visitors;
    if (is_new) plan_.places += 1.0 / place.visit;
  }
  for (const SituationName situation : notes.situations) {
    if (plan_.times_met.size() < kMostEntries || plan_.times_met.contains(situation))
      ++plan_.times_met[situation];
  }
  for (const Nanoseconds sleep : notes.sleeps)
    plan_.longest_sleep = std::max(plan_.longest_sleep, sleep);
}

// The place at which the next run holds a thread. An instruction's early visits are preferred.
Knowledge::Candidate& Knowledge::DrawFocus() {
  // Each try scales a place's weight by this, so that few are tried twice before the rest are once.
  constexpr double kPerTry = 0.05;
  Candidate* chosen = &candidates_.begin()->second;
  double best = -1;
  for (auto& [name, candidate] : candidates_) {
    const double weight =
        std::pow(kPerTry, candidate.times_tried) / std::pow(candidate.place.visit, 2);
    // The largest of these is each one's with a chance in proportion to its weight.
    const double key = weight / -std::log(random_.Fraction());
    if (key <= best) continue;
    best = key;
    chosen = &candidate;
  }
  return *chosen;
}

ChaosPlan Knowledge::NextPlan() {
  ChaosPlan plan = plan_;
  if (candidates_.empty()) return plan;
  Candidate& candidate = DrawFocus();
  const bool is_promising = candidate.times_tried == 0 && candidate.place.visit == 1;
  if (!random_.Chance(is_promising ? 0.6 : 0.25)) return plan;
  plan.focus = candidate.place;
  plan.is_first_try = candidate.times_tried++ == 0;
  return plan;
}

}  // namespace flakerec::hunt
