#include "recorder/hunt/shrink_variations.h"

#include <algorithm>

#include "recorder/hunt/googletest.h"

namespace flakerec::hunt {
namespace {

constexpr size_t kTries = 2;  // One pass could be luck.

Trial Replacing(const Reruns& reruns, VariationKind kind, std::optional<Variation> other) {
  Trial trial = reruns.Again();
  std::erase_if(trial.plan.variations,
                [&](const Variation& variation) { return variation.kind == kind; });
  if (other) trial.plan.variations.push_back(*other);
  return trial;
}

// It stays in any case, so that reruns have the same addresses.
bool NeedsLayout(Reruns& reruns) {
  // Half of all layouts may be bad ones, as when a test compares two pointers.
  constexpr size_t kOtherLayouts = 4;
  // A failure that recurs by chance, whatever its layout, then passes for one that needs it in at
  // most one hunt in thirty.
  constexpr size_t kLeastPasses = 2;
  constexpr size_t kSameLayouts = 12;
  const auto never = [](const Result& /*any*/) { return false; };
  const auto count_passes = [&](size_t round) {
    std::vector others(kOtherLayouts, Replacing(reruns, VariationKind::kLayout, std::nullopt));
    // Forks of one process would all have its layout.
    for (size_t index = 0; index < others.size(); ++index) {
      if (std::optional<uint64_t>& batch = others[index].batch)
        batch = Mix(Mix(*batch, round), index);
    }
    const Reruns::Tally tally = reruns.Try(others, never, false);
    return tally.runs - tally.failed;
  };
  const uint64_t passes = count_passes(0);
  return passes > 0 && (passes >= kLeastPasses || passes + count_passes(1) >= kLeastPasses) &&
         reruns.Try(std::vector(kSameLayouts, reruns.Again()), never, false).failed == kSameLayouts;
}

// Drops as many of its last chances as it can, and then of its first.
void Narrow(Reruns& reruns, Variation variation) {
  for (const bool from_start : {false, true}) {
    for (uint32_t too_few = 0; variation.count - too_few > 1 && !reruns.IsOver();) {
      Variation fewer = variation;
      fewer.count = (too_few + variation.count) / 2;
      if (from_start) fewer.first += variation.count - fewer.count;
      if (reruns.Adopt(Replacing(reruns, variation.kind, fewer))) {
        variation = fewer;
      } else {
        too_few = fewer.count;
      }
    }
  }
}

}  // namespace

std::map<VariationKind, bool> ShrinkVariations(Reruns& reruns) {
  std::map<VariationKind, bool> needs;
  for (const Variation& variation : std::vector(reruns.best().notes.variations)) {
    const bool is_layout = variation.kind == VariationKind::kLayout;
    const bool is_needed =
        is_layout ? NeedsLayout(reruns)
                  : !reruns.Adopt(Replacing(reruns, variation.kind, std::nullopt), kTries);
    if (reruns.IsOver()) break;
    needs[variation.kind] = is_needed;
    if (is_needed) Narrow(reruns, variation);
  }
  return needs;
}

// A filter leaves the order of a shuffle as it is.
std::string ShrinkOrder(Reruns& reruns) {
  const std::vector<Manifest::Failure>& failures = reruns.best().manifest.failures;
  if (failures.empty() || failures.front().test_case.empty()) return "";
  const std::string victim = failures.front().test_case;
  std::vector<std::string> earlier = CasesBeforeFailure(reruns.best());
  const auto fails_after = [&](std::vector<std::string> cases) {
    cases.push_back(victim);
    Trial trial = reruns.With({});
    trial.arguments = {FilterFor(cases)};
    return reruns.Adopt(trial);
  };
  if (fails_after({})) return victim + " fails unless another case has run before it";
  if (!fails_after(earlier)) return "";
  for (size_t amount = (earlier.size() + 1) / 2;
       earlier.size() > 1 && amount > 0 && !reruns.IsOver(); amount /= 2) {
    for (size_t first = 0; first < earlier.size() && amount < earlier.size();) {
      std::vector<std::string> fewer = earlier;
      const auto start = fewer.begin() + static_cast<ptrdiff_t>(first);
      fewer.erase(start, start + static_cast<ptrdiff_t>(std::min(amount, fewer.size() - first)));
      if (fails_after(fewer))
        earlier = std::move(fewer);
      else
        first += amount;
    }
  }
  std::string clause = victim + " fails after";
  for (const std::string& name : earlier) clause += (&name == earlier.data() ? " " : ", ") + name;
  return clause;
}

}  // namespace flakerec::hunt
