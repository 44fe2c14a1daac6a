#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "traces_schema/ids.h"
#include "traces_schema/manifest.h"

// What else may differ between two machines, besides the schedule. docs/hunting.md has each kind.
namespace flakerec {

enum class VariationKind : uint8_t {
  kSchedule,
  kStalls,
  kDate,
  kIo,
  kListing,
  kMemory,
  kLayout,
  kCores,
  kOrder,
  kStores
};
using VariationKinds = std::set<VariationKind>;

VariationKinds AllVariationKinds();
const char* NameOf(VariationKind kind);
std::optional<VariationKind> VariationKindNamed(std::string_view name);

// One kind, as one run has it.
struct Variation {
  VariationKind kind = VariationKind::kSchedule;
  uint32_t seed = 0;
  // A kind may have many chances in a run, such as each read. It takes only those in this range.
  uint32_t first = 0;
  uint32_t count = UINT32_MAX;

  bool operator==(const Variation&) const = default;
};

// Those that the test's first process is born with, and that a fork of it cannot change.
std::vector<Variation> StartConditionsAmong(std::span<const Variation> variations);
bool IsStartCondition(const Variation& variation);

// In place of any of its kind.
void SetVariation(std::vector<Variation>& variations, const Variation& variation);

// Some of those kinds, so that a failure has few to blame.
std::vector<Variation> DrawVariations(const VariationKinds& kinds, uint64_t seed);

// The variations of a run, and what has come of them.
class Variations {
 public:
  explicit Variations(std::span<const Variation> variations);

  std::optional<uint64_t> SeedOf(VariationKind kind) const;
  // Counts a chance. Returns random bits for it, unless it is not to be taken.
  std::optional<uint64_t> NextChance(VariationKind kind);

  struct Moment {
    ThreadId thread{};
    EventNumber event{};
  };
  // The variation has changed something. The first `text` is kept, as a clause for a report.
  void Note(VariationKind kind, const std::string& text, std::optional<Moment> moment = {});
  // The test relies on something that this kind would make untrue, so its verdict means nothing.
  void NoteUnfit(VariationKind kind) { unfit_.insert(kind); }

  // Those that have changed something, with their ranges cut to the chances that there were.
  std::vector<Variation> Applied() const;
  std::vector<Manifest::Variation> Evidence() const;
  const VariationKinds& unfit() const { return unfit_; }

 private:
  struct State {
    Variation variation;
    uint32_t chances = 0;
    uint64_t changes = 0;
    std::string text = {};
    std::optional<Moment> moment = {};
  };

  std::map<VariationKind, State> states_;
  VariationKinds unfit_;
};

}  // namespace flakerec
