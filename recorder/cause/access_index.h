#pragma once

#include <map>
#include <optional>
#include <vector>

#include "recorder/cause/slice.h"

namespace flakerec::cause {

// Every access to the memory that a slice has loaded.
class AccessIndex {
 public:
  // Of eight bytes, in one lifetime: from an allocation to the next.
  struct Word {
    std::vector<StepIndex> accesses;
    std::map<ThreadIndex, std::vector<StepIndex>> by_thread;
    std::vector<StepIndex> stores;
    std::vector<StepIndex> used_loads;  // Those in the slice.
    Address start;
    std::optional<StepIndex> allocation;
  };

  AccessIndex(const History& history, const Slice& slice);

  const std::vector<Word>& words() const { return words_; }

  // Of the part of `word` that the load has used.
  AddressRange UsedPart(const Word& word, StepIndex load) const;
  // The nearest in one of a word's lists that overlaps `range`. They give up after many that do
  // not.
  std::optional<StepIndex> Before(const std::vector<StepIndex>& list, StepIndex step,
                                  AddressRange range) const;
  std::optional<StepIndex> After(const std::vector<StepIndex>& list, StepIndex step,
                                 AddressRange range) const;

 private:
  std::optional<StepIndex> First(auto from, auto to, AddressRange range) const;

  const History& history_;
  const Slice& slice_;
  std::vector<Word> words_;
};

}  // namespace flakerec::cause
