#include "recorder/history/thinning.h"

#include <algorithm>
#include <utility>

namespace flakerec::history {
namespace {

// Forgets now and then, which only keeps a store that could have gone.
class SeenStores {
 public:
  void Clear() { ++generation_; }
  bool Add(const Step& step) {
    Slot& slot = slots_[(step.address.value() / 4 ^ step.address.value() >> 22) % slots_.size()];
    const Slot seen{step.address, step.size, generation_};
    return std::exchange(slot, seen) != seen;
  }

 private:
  struct Slot {
    Address address;
    uint32_t size = 0;
    uint32_t generation = 0;
    bool operator==(const Slot&) const = default;
  };

  std::vector<Slot> slots_{1 << 20};
  uint32_t generation_ = 1;
};

}  // namespace

StepIndex Thin(History& history, StepIndex start, StepIndex end) {
  constexpr StepIndex kNear = 600;  // A statement or two of unoptimised C++.
  std::vector<Step>& steps = history.steps;
  std::vector<StepIndex> runs;
  for (StepIndex at = start; at < end; ++at) {
    if (steps[at].kind == Step::Kind::kRun) runs.push_back(at);
  }
  SeenStores seen;
  StepIndex kept = end;
  StepIndex next_run = kNoStep;
  for (StepIndex at = end; at-- > start;) {
    const Step& step = steps[at];
    const bool is_near = next_run - at < kNear || (!runs.empty() && at - runs.back() < kNear);
    if (step.kind == Step::Kind::kRun) {
      next_run = at;
      runs.pop_back();
    }
    if (is_near) seen.Clear();
    const arch::Operation* operation = history.OperationAt(at);
    const bool is_plain = operation != nullptr ? !operation->is_atomic
                                               : step.kind == Step::Kind::kHiddenWrite ||
                                                     step.kind == Step::Kind::kLibraryReturn;
    if (is_near || !is_plain || (history.Stores(step) && seen.Add(step))) {
      steps[--kept] = step;
    } else if (kept < steps.size()) {
      steps[kept].follows_gap = true;
    }
  }
  steps.erase(steps.begin() + start, steps.begin() + kept);
  return end - (kept - start);
}

}  // namespace flakerec::history
