#include "recorder/hunt/corpus.h"

#include <algorithm>
#include <cmath>

namespace flakerec::hunt {

void Corpus::Add(const ChaosPlan& plan, const ChaosNotes& notes, Random& random) {
  constexpr size_t kMostNovelties = 32;
  constexpr size_t kMostPlaces = 10'000;
  constexpr size_t kMostTurns = 300;  // A longer script is seldom followed to its end.
  const std::vector<Script::Turn>& turns = notes.script.turns;
  const size_t kept = std::min(turns.size(), kMostTurns);
  const auto run = std::make_shared<const Run>(
      Run{plan.probed_sites, {turns.begin(), turns.begin() + static_cast<ptrdiff_t>(kept)}});
  std::vector<size_t> arrivals;
  arrivals.reserve(notes.places.size());
  for (const Place& place : notes.places) arrivals.push_back(place.turns);
  std::ranges::sort(arrivals);
  for (const Place& place : notes.places) {
    if (place.turns < 2 || place.turns > kept ||
        (places_.size() >= kMostPlaces && !places_.contains(place.name)))
      continue;
    Destination& destination = places_[place.name];
    destination.site = place.site;
    ++destination.times_reached;
    // The shortest way leaves the other threads the most to do from there on.
    const auto passed =
        static_cast<size_t>(std::ranges::upper_bound(arrivals, place.turns) - arrivals.begin());
    if (passed + random.Below(2) > destination.places_passed) continue;
    destination.prefix = {run, place.turns};
    destination.places_passed = passed;
  }
  if (notes.summary.novel_turns >= 2 && notes.summary.novel_turns <= kept)
    novelties_.push_back({run, notes.summary.novel_turns});
  if (novelties_.size() > kMostNovelties) novelties_.pop_front();
}

const Corpus::Prefix* Corpus::DrawRarePlace(Random& random) {
  if (places_.empty()) return nullptr;
  const auto weight = [](const auto& entry) {
    return std::pow(entry.second.times_reached + entry.second.times_tried, -2);
  };
  Destination& chosen = random.Weighted(places_, weight).second;
  ++chosen.times_tried;
  return &chosen.prefix;
}

// Two of the run's switches, again at every turn of their loops. Retries that all lose, or a reader
// that always comes between, need that, and chance would have to get each turn right.
std::optional<Script> Corpus::Alternate(const Run& run, Random& random) const {
  constexpr uint32_t kRounds = 12;
  std::vector<Script::Turn> forced;
  std::ranges::copy_if(run.turns, std::back_inserter(forced), [&](const Script::Turn& turn) {
    return turn.until && places_.contains(*turn.until);
  });
  if (forced.empty()) return std::nullopt;
  const Script::Turn first = forced[random.Below(forced.size())];
  std::erase_if(forced, [&](const Script::Turn& turn) {
    return turn.thread == first.thread || turn.group != first.group;
  });
  if (forced.empty()) return std::nullopt;
  const Script::Turn second = forced[random.Below(forced.size())];
  const uint32_t lead = random.Below(2);
  const auto at_visit = [&](Script::Turn turn, uint32_t visit) {
    turn.until = PlaceOf(places_.at(turn.until.value()).site, {}, visit);
    return turn;
  };
  Script script;
  for (uint32_t visit = 1; visit <= kRounds; ++visit)
    script.turns.insert(script.turns.end(),
                        {at_visit(first, visit), at_visit(second, visit + lead)});
  return script;
}

bool Corpus::Mutate(ChaosPlan& plan, Random& random) {
  const Prefix* prefix = !novelties_.empty() && random.Chance(0.2)
                             ? &novelties_[random.Below(novelties_.size())]
                             : DrawRarePlace(random);
  if (prefix == nullptr) return false;
  // Mostly near its end.
  const auto size = static_cast<int64_t>(prefix->turns);
  const auto first = prefix->run->turns.begin();
  plan.prefix =
      Script{{first, first + (random.Chance(0.5) ? size : size - random.Between(1, size - 1))}, {}};
  if (auto script = random.Chance(0.5) ? Alternate(*prefix->run, random) : std::nullopt)
    plan.prefix = std::move(script);
  plan.probed_sites = prefix->run->probed_sites;
  return true;
}

}  // namespace flakerec::hunt
