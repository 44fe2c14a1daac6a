#pragma once

#include <optional>
#include <unordered_map>
#include <vector>

#include "recorder/probe/probe_map.h"
#include "recorder/tracee/code_patches.h"
#include "recorder/tracee/memory.h"

namespace flakerec {

// Keeps a breakpoint on each probe of the running thread, until the caller retires that probe for
// it. A *run* is what a thread runs between two of its events.
class Breakpoints {
 public:
  Breakpoints(ProbeMap& map, const Memory& memory, const CodePatches& patches)
      : map_(map), memory_(memory), patches_(patches) {}

  void BeginRun(ThreadId thread);
  // Within a run, after the map has changed.
  void Update();
  // Leaves the code as it was, until the next run.
  void Lift();
  void Forget(ThreadId thread) { uses_.erase(thread); }

  struct Use {
    uint32_t hits = 0;
    bool is_new = true;
    bool is_retired = false;
  };
  // By the running thread.
  Use& UseOf(const Probe& probe);
  // One that `may_return` comes back, with no hits, at the next Refresh.
  void Retire(const Probe& probe, bool may_return);
  void Refresh();
  // The same for every thread, but only for calls and jumps, which may lead to new code by now.
  void RefreshIndirect();
  // For good, and for every thread.
  void RetireForAll(const Probe& probe);

  // Whether its breakpoint has been there since the run began, so that every visit was seen.
  bool HasCoveredRun(const Probe& probe) const { return states_[probe.index].armed_in_run != run_; }
  // Takes the breakpoint out for a step over its instruction, and puts it back.
  void Uncover(const Probe& probe) const { memory_.Store(probe.address(), probe.code.front()); }
  void Cover(const Probe& probe) const;
  Bytes ReadOriginal(AddressRange range) const;

 private:
  struct State {
    bool is_armed = false;
    bool is_spent = false;
    uint64_t armed_in_run = 0;  // The run during which it last changed.
  };
  struct Uses {
    std::vector<Use> by_probe;
    std::vector<size_t> to_refresh;
  };

  void Apply(std::vector<size_t> indexes);
  std::vector<size_t> AllIndexes() const;

  ProbeMap& map_;
  const Memory& memory_;
  const CodePatches& patches_;
  std::vector<State> states_;
  std::unordered_map<ThreadId, Uses> uses_;
  std::optional<ThreadId> running_;  // Nothing while they are lifted.
  uint64_t run_ = 0;
};

}  // namespace flakerec
