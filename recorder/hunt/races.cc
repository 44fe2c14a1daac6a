#include "recorder/hunt/races.h"

#include <algorithm>
#include <map>

namespace flakerec::hunt {

void Races::Add(const ChaosNotes& notes) {
  constexpr size_t kMost = 100'000;  // Bounds a long hunt's memory.
  const auto found = std::ranges::find(notes.variations, VariationKind::kLayout, &Variation::kind);
  const auto layout = found != notes.variations.end() ? std::optional(*found) : std::nullopt;
  std::map<SiteName, uint64_t> visitors;
  std::map<SiteName, size_t> first_turns;
  for (const Place& place : notes.places) {
    visitors[place.site] |= place.visitors;
    size_t& turns = first_turns.try_emplace(place.site, place.turns).first->second;
    turns = std::min(turns, place.turns);
  }
  std::vector<Race> races = notes.races;
  // Other runs are the least likely to come to the code that has run last.
  std::ranges::stable_sort(races, {}, [&](const Race& race) {
    return std::min(first_turns[race.first], first_turns[race.second]);
  });
  for (const Race& race : races) {
    if (known_.size() == kMost || !known_.emplace(race, layout.has_value()).second) continue;
    all_.push_back(race);
    for (const SiteName site : std::set{race.first, race.second})
      untried_.push_back({race, {PlaceOf(site, {}, 1), site, 1, visitors[site]}, layout});
  }
}

std::set<SiteName> Races::DrawSites(size_t pairs, Random& random) const {
  std::set<SiteName> sites;
  for (size_t count = 0; count < pairs && !all_.empty(); ++count) {
    const Race& race = all_[random.Below(all_.size())];
    sites.insert({race.first, race.second});
  }
  return sites;
}

bool Races::Aim(ChaosPlan& plan) {
  if (untried_.empty()) return false;
  const Attempt attempt = untried_.back();
  untried_.pop_back();
  plan.probed_sites = {attempt.race.first, attempt.race.second};
  plan.focus = attempt.hold;
  plan.is_first_try = true;
  if (attempt.layout) SetVariation(plan.variations, *attempt.layout);
  return true;
}

}  // namespace flakerec::hunt
