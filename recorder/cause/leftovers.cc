#include "recorder/cause/leftovers.h"

namespace flakerec::cause {

std::vector<Clue> FindLeftovers(const History& history, const Slice& slice,
                                const AccessIndex& index, Span earlier, Span failing,
                                CodeFacts& facts) {
  constexpr int kDoubt = 2;     // Much that cases share is set up once, by whichever comes first.
  constexpr int kFarthest = 6;  // And any container's insides are such state.
  std::vector<Clue> clues;
  for (const AccessIndex::Word& word : index.words()) {
    for (const StepIndex load : word.used_loads) {
      if (!failing.Contains(load) || slice.DistanceOf(load) > kFarthest) continue;
      const AddressRange range = index.UsedPart(word, load);
      const auto store = index.Before(word.stores, load, range);
      if (!store || *store >= failing.start) break;
      if (history.OperationAt(*store) != nullptr && facts.IsTestsOwn(history, *store) &&
          earlier.Contains(*store)) {
        clues.push_back({Clue::Kind::kEarlierCase,
                         slice.DistanceOf(load) + kDoubt,
                         {*store, load},
                         range,
                         false,
                         word.allocation});
        break;
      }
    }
  }
  return clues;
}

}  // namespace flakerec::cause
