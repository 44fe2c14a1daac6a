#include "recorder/cause/heap_misuse.h"

#include <map>
#include <set>
#include <unordered_map>

namespace flakerec::cause {
namespace {

using enum Step::Kind;

class HeapReader {
 public:
  HeapReader(const History& history, const Slice& slice, bool has_crashed)
      : history_(history), slice_(slice), has_crashed_(has_crashed) {}

  void Read(StepIndex at) {
    const Step& step = history_.steps[at];
    if (step.kind == kLostTrack || (step.kind == kAllocateFilled && step.address.is_null()))
      dead_.clear();
    if (step.kind == kAllocate || step.kind == kAllocateFilled) {
      if (const auto around = Find(step.address); around != dead_.end()) dead_.erase(around);
      dead_.erase(dead_.lower_bound(step.address), dead_.lower_bound(step.range().end()));
      allocations_[step.address.value()] = at;
    } else if (step.kind == kFree) {
      ReadFree(at);
    } else if (step.kind == kDestroy && Find(step.address) == dead_.end()) {
      dead_[step.address] = {1, at, std::nullopt};
    } else if (step.kind == kOperation ? history_.Loads(at) || history_.Stores(at)
                                       : step.kind >= kLock && step.kind <= kPassed) {
      ReadUse(at);
    }
  }

  std::vector<Clue>& clues() { return clues_; }

 private:
  struct Dead {
    uint64_t size;
    StepIndex end;
    std::optional<StepIndex> allocation;
  };

  std::map<Address, Dead>::iterator Find(Address address) {
    const auto later = dead_.upper_bound(address);
    return later != dead_.begin() &&
                   address - std::prev(later)->first < std::prev(later)->second.size
               ? std::prev(later)
               : dead_.end();
  }

  void ReadFree(StepIndex at) {
    const Address block = history_.steps[at].address;
    if (const auto dead = dead_.find(block);
        dead != dead_.end() && history_.steps[dead->second.end].kind == kFree) {
      clues_.push_back({Clue::Kind::kDoubleFree,
                        has_crashed_ ? -2 : 4,
                        {dead->second.end, at},
                        {block, 1},
                        false,
                        dead->second.allocation});
      return;
    }
    const auto allocation = allocations_.extract(block.value());
    const uint64_t size = allocation ? history_.steps[allocation.mapped()].size : 1;
    dead_.erase(dead_.lower_bound(block), dead_.lower_bound(block + size));
    dead_[block] = {size, at, allocation ? std::optional(allocation.mapped()) : std::nullopt};
  }

  void ReadUse(StepIndex at) {
    const Step& step = history_.steps[at];
    const auto dead = Find(step.address);
    if (dead == dead_.end()) return;
    const Step& end = history_.steps[dead->second.end];
    // It has been made again, or the memory is put to another use.
    if (end.kind == kDestroy && step.kind == kOperation) {
      if (history_.Stores(at)) dead_.erase(dead);
      return;
    }
    const bool is_used = slice_.DistanceOf(at) != kUnrelated;
    // Vector code reads past the end of a string, into whatever is there.
    if (step.kind == kOperation && step.size > 8 && history_.Loads(at) &&
        (!is_used || slice_.UsedBy(history_, at).size > 8))
      return;
    if (!reported_
             .insert({end.context, is_used, step.kind == kOperation ? step.index : step.context})
             .second)
      return;
    const int doubt =
        std::min(is_used ? slice_.DistanceOf(at) - 10 : kUnrelated, has_crashed_ ? 0 : 6);
    clues_.push_back({Clue::Kind::kUseAfterFree,
                      doubt,
                      {dead->second.end, at},
                      {step.address, std::max(step.size, 1U)},
                      false,
                      dead->second.allocation});
  }

  const History& history_;
  const Slice& slice_;
  bool has_crashed_;
  std::unordered_map<uint64_t, StepIndex> allocations_;
  std::map<Address, Dead> dead_;
  std::set<std::tuple<uint32_t, bool, uint32_t>> reported_;
  std::vector<Clue> clues_;
};

}  // namespace

std::vector<Clue> FindHeapMisuse(const History& history, const Slice& slice, bool has_crashed,
                                 CodeFacts& facts) {
  HeapReader reader(history, slice, has_crashed);
  for (StepIndex at = 0; at < history.end_of_replay; ++at) reader.Read(at);
  // The allocator goes through its cache of freed blocks as a thread ends.
  std::erase_if(reader.clues(), [&](const Clue& clue) {
    return !facts.AnyFrame(history, clue.steps.back(), &CodeFacts::Facts::is_within_users);
  });
  return std::move(reader.clues());
}

}  // namespace flakerec::cause
