#include "recorder/cause/access_index.h"

namespace flakerec::cause {
namespace {

constexpr uint64_t WordOf(Address address) { return address.value() / 8 * 8; }

}  // namespace

AccessIndex::AccessIndex(const History& history, const Slice& slice)
    : history_(history), slice_(slice) {
  constexpr uint64_t kMostOfOneLoad = 1 << 20;
  std::map<uint64_t, Word> live;
  std::vector<bool> may_be_live(1 << 20);
  const auto filter = [&](uint64_t word) { return may_be_live[word / 8 % may_be_live.size()]; };
  for (StepIndex at = 0; at < slice.distances.size(); ++at) {
    if (slice.distances[at] == kUnrelated || !history.Loads(at)) continue;
    const AddressRange used = slice.UsedBy(history, at);
    for (uint64_t word = WordOf(used.start);
         word < used.start.value() + std::min(used.size, kMostOfOneLoad); word += 8) {
      live[word].start = Address(word);
      filter(word) = true;
    }
  }
  const auto retire = [&](Word& word) {
    if (!word.used_loads.empty()) words_.push_back(word);
    word = {{}, {}, {}, {}, word.start, std::nullopt};
  };
  for (StepIndex at = 0; at < history.steps.size(); ++at) {
    const Step& step = history.steps[at];
    const bool allocates =
        step.kind == Step::Kind::kAllocate || step.kind == Step::Kind::kAllocateFilled;
    const bool stores = history.Stores(at) || step.kind == Step::Kind::kStaleValue;
    const bool loads = history.Loads(at) && (!history.OperationAt(at)->is_exchange ||
                                             slice.DistanceOf(at) != kUnrelated);
    if (!(allocates || stores || loads) || (step.size <= 8 && !filter(step.address.value()) &&
                                            !filter(step.address.value() + step.size - 1))) {
      continue;
    }
    for (auto found = live.lower_bound(WordOf(step.address));
         found != live.end() && found->first < step.range().end().value(); ++found) {
      Word& word = found->second;
      if (allocates) {
        retire(word);
        if (step.index == 0) word.allocation = at;
        continue;
      }
      word.by_thread[step.thread].push_back(at);
      word.accesses.push_back(at);
      if (stores) word.stores.push_back(at);
      if (history.Loads(at) && slice.DistanceOf(at) != kUnrelated &&
          slice.UsedBy(history, at).Overlaps({word.start, 8}))
        word.used_loads.push_back(at);
    }
  }
  for (auto& [address, word] : live) retire(word);
}

AddressRange AccessIndex::UsedPart(const Word& word, StepIndex load) const {
  const AddressRange used = slice_.UsedBy(history_, load);
  return AddressRange::Between(std::max(used.start, word.start),
                               std::min(used.end(), word.start + 8));
}

std::optional<StepIndex> AccessIndex::First(auto from, auto to, AddressRange range) const {
  constexpr int kMostLooks = 4096;  // At the word's other bytes.
  for (int looks = 0; from != to && looks < kMostLooks; ++from, ++looks) {
    if (history_.steps[*from].range().Overlaps(range)) return *from;
  }
  return std::nullopt;
}

std::optional<StepIndex> AccessIndex::Before(const std::vector<StepIndex>& list, StepIndex step,
                                             AddressRange range) const {
  return First(std::reverse_iterator(std::ranges::lower_bound(list, step)), list.rend(), range);
}

std::optional<StepIndex> AccessIndex::After(const std::vector<StepIndex>& list, StepIndex step,
                                            AddressRange range) const {
  return First(std::ranges::upper_bound(list, step), list.end(), range);
}

}  // namespace flakerec::cause
