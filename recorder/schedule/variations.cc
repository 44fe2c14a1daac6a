#include "recorder/schedule/variations.h"

#include <algorithm>
#include <array>
#include <iterator>

#include "recorder/schedule/random.h"

namespace flakerec {
namespace {

struct Row {
  const char* name;
  double share;  // Of the runs that have it. The costly ones have less.
};

// Most runs have a layout of our choice, so that a rerun can have the same. The rest have the
// kernel's, which also moves the stack and the program.
constexpr std::array<Row, 10> kKinds = {{{"schedule", 0},
                                         {"stalls", 0.2},
                                         {"date", 0.2},
                                         {"io", 0.15},
                                         {"listing", 0.3},
                                         {"memory", 0.2},
                                         {"layout", 0.85},
                                         {"cores", 0.15},
                                         {"order", 0.7},
                                         {"stores", 0.15}}};

const Row& RowOf(VariationKind kind) { return kKinds.at(static_cast<size_t>(kind)); }

}  // namespace

VariationKinds AllVariationKinds() {
  VariationKinds kinds;
  for (size_t index = 0; index < kKinds.size(); ++index)
    kinds.insert(static_cast<VariationKind>(index));
  return kinds;
}

const char* NameOf(VariationKind kind) { return RowOf(kind).name; }

std::optional<VariationKind> VariationKindNamed(std::string_view name) {
  for (const VariationKind kind : AllVariationKinds()) {
    if (name == NameOf(kind)) return kind;
  }
  return std::nullopt;
}

bool IsStartCondition(const Variation& variation) {
  using enum VariationKind;
  const VariationKind kind = variation.kind;
  return kind == kMemory || kind == kLayout || kind == kCores || kind == kOrder;
}

std::vector<Variation> StartConditionsAmong(std::span<const Variation> variations) {
  std::vector<Variation> conditions;
  std::ranges::copy_if(variations, std::back_inserter(conditions), IsStartCondition);
  std::ranges::sort(conditions, {}, &Variation::kind);
  return conditions;
}

void SetVariation(std::vector<Variation>& variations, const Variation& variation) {
  std::erase_if(variations, [&](const Variation& other) { return other.kind == variation.kind; });
  variations.push_back(variation);
}

std::vector<Variation> DrawVariations(const VariationKinds& kinds, uint64_t seed) {
  // Where few kinds are allowed, a run still has one on average.
  double total = 0;
  for (const VariationKind kind : kinds) total += RowOf(kind).share;
  std::vector<Variation> variations;
  for (const VariationKind kind : kinds) {
    Random random(Mix(seed, 100 + static_cast<uint64_t>(kind)));
    if (kind != VariationKind::kSchedule && random.Chance(RowOf(kind).share / std::min(total, 1.0)))
      variations.push_back({kind, static_cast<uint32_t>(random.Next())});
  }
  return variations;
}

Variations::Variations(std::span<const Variation> variations) {
  for (const Variation& variation : variations) states_[variation.kind] = {variation};
}

std::optional<uint64_t> Variations::SeedOf(VariationKind kind) const {
  const auto found = states_.find(kind);
  return found != states_.end() ? std::optional(found->second.variation.seed) : std::nullopt;
}

std::optional<uint64_t> Variations::NextChance(VariationKind kind) {
  State& state = states_.at(kind);
  const Variation& variation = state.variation;
  const uint32_t chance = state.chances++;
  if (chance < variation.first || chance - variation.first >= variation.count) return std::nullopt;
  return Mix(variation.seed, chance);
}

void Variations::Note(VariationKind kind, const std::string& text, std::optional<Moment> moment) {
  State& state = states_.at(kind);
  if (state.changes++ != 0) return;
  state.text = text;
  state.moment = moment;
}

std::vector<Variation> Variations::Applied() const {
  std::vector<Variation> applied;
  for (const auto& [kind, state] : states_) {
    if (state.changes == 0) continue;
    Variation& variation = applied.emplace_back(state.variation);
    variation.count =
        state.chances == 0 ? 1 : std::min(variation.count, state.chances - variation.first);
  }
  return applied;
}

std::vector<Manifest::Variation> Variations::Evidence() const {
  std::vector<Manifest::Variation> evidence;
  for (const Variation& variation : Applied()) {
    const State& state = states_.at(variation.kind);
    evidence.push_back({NameOf(variation.kind), variation.seed, variation.first, variation.count,
                        state.changes, state.text});
    if (state.chances != 0 && state.changes > 1)
      evidence.back().text += ", the first of " + std::to_string(state.changes) + " changes";
    if (!state.moment) continue;
    evidence.back().thread = Raw(state.moment->thread);
    evidence.back().event = Raw(state.moment->event);
  }
  return evidence;
}

}  // namespace flakerec
