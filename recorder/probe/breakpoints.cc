#include "recorder/probe/breakpoints.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "recorder/x86/code_patterns.h"

namespace flakerec {

std::vector<size_t> Breakpoints::AllIndexes() const {
  std::vector<size_t> indexes(map_.all().size());
  std::iota(indexes.begin(), indexes.end(), 0);
  return indexes;
}

void Breakpoints::BeginRun(ThreadId thread) {
  std::vector<size_t> changed = map_.TakeChanged();
  Apply(std::exchange(running_, thread) == thread ? std::move(changed) : AllIndexes());
  ++run_;
}

void Breakpoints::Update() { Apply(map_.TakeChanged()); }

void Breakpoints::Lift() {
  if (std::exchange(running_, std::nullopt)) Apply(AllIndexes());
}

Breakpoints::Use& Breakpoints::UseOf(const Probe& probe) {
  std::vector<Use>& uses = uses_[running_.value()].by_probe;
  uses.resize(map_.all().size());
  return uses[probe.index];
}

void Breakpoints::Retire(const Probe& probe, bool may_return) {
  UseOf(probe).is_retired = true;
  if (may_return) uses_[running_.value()].to_refresh.push_back(probe.index);
  Apply({probe.index});
}

void Breakpoints::RetireForAll(const Probe& probe) {
  states_[probe.index].is_spent = true;
  Apply({probe.index});
}

void Breakpoints::Refresh() {
  Uses& uses = uses_[running_.value()];
  for (const size_t index : uses.to_refresh) uses.by_probe[index] = {0, false, false};
  Apply(std::exchange(uses.to_refresh, {}));
}

void Breakpoints::RefreshIndirect() {
  for (auto& [thread, uses] : uses_) {
    std::erase_if(uses.to_refresh, [&by_probe = uses.by_probe, this](size_t index) {
      if (map_.all()[index].kind != Probe::Kind::kIndirect) return false;
      by_probe[index] = {0, false, false};
      return true;
    });
  }
  Apply(AllIndexes());
}

void Breakpoints::Cover(const Probe& probe) const {
  if (states_[probe.index].is_armed) memory_.Store(probe.address(), arch::kBreakpoint);
}

Bytes Breakpoints::ReadOriginal(AddressRange range) const {
  Bytes bytes = memory_.Read(range);
  for (size_t offset = 0; offset < bytes.size(); ++offset) {
    const Probe* probe =
        bytes[offset] == arch::kBreakpoint ? map_.At(range.start + offset) : nullptr;
    if (probe != nullptr && states_[probe->index].is_armed) bytes[offset] = probe->code.front();
  }
  return bytes;
}

void Breakpoints::Apply(std::vector<size_t> indexes) {
  const std::deque<Probe>& probes = map_.all();
  states_.resize(probes.size());
  const std::vector<Use>* uses = running_ ? &uses_[*running_].by_probe : nullptr;
  const auto is_wanted = [&](size_t index) {
    return uses != nullptr && probes[index].is_enabled && !states_[index].is_spent &&
           (index >= uses->size() || !(*uses)[index].is_retired);
  };
  std::erase_if(indexes, [&](size_t index) {
    return states_[index].is_armed == is_wanted(index) ||
           (!states_[index].is_armed && patches_.Covering(probes[index].address()) != nullptr);
  });
  const auto address_of = [&](size_t index) { return probes[index].address(); };
  std::ranges::sort(indexes, {}, address_of);
  indexes.erase(std::unique(indexes.begin(), indexes.end()), indexes.end());

  // A page at a time, as each write costs a syscall.
  for (auto first = indexes.begin(); first != indexes.end();) {
    const Address start = address_of(*first);
    const auto end = std::find_if(first, indexes.end(), [&](size_t index) {
      return address_of(index).PageStart() != start.PageStart();
    });
    Bytes code = memory_.Read(AddressRange::Between(start, address_of(*(end - 1)) + 1));
    for (; first != end; ++first) {
      State& state = states_[*first];
      const uint64_t offset = address_of(*first) - start;
      const uint8_t original = probes[*first].code.front();
      // The program may have changed its code before the file's was decoded.
      const bool is_as_expected =
          offset < code.size() && code[offset] == (state.is_armed ? arch::kBreakpoint : original);
      if (is_as_expected) code[offset] = state.is_armed ? original : arch::kBreakpoint;
      state = {is_as_expected && !state.is_armed, state.is_spent || !is_as_expected, run_};
    }
    memory_.Write(start, code);
  }
}

}  // namespace flakerec
