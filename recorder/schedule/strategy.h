#pragma once

#include <map>
#include <memory>
#include <optional>
#include <span>

#include "recorder/os/clock.h"
#include "recorder/schedule/chaos_parameters.h"
#include "recorder/schedule/situations.h"
#include "recorder/schedule/step.h"
#include "traces_schema/ids.h"

namespace flakerec {

// A thread as the chaos scheduler sees it.
struct ChaosThread {
  ThreadId id{};
  ThreadName name{};
  ThreadName group{};
  std::optional<Step> next_step = std::nullopt;  // If it stands at one.
  // When it was last found to wait for another thread, in a count of such findings. Else zero.
  uint64_t spun_at = 0;
  Nanoseconds delayed_until = 0;

  struct Sleep {
    Nanoseconds until = 0;
    bool is_timeout = false;  // It is waiting for something else.
  };
  std::optional<Sleep> sleep = std::nullopt;

  // For a strategy's own use.
  double priority = 0;
  bool is_gathered = false;
  std::optional<int> held_for_steps = std::nullopt;
};

using ChaosThreads = std::map<ThreadId, ChaosThread>;

// Chooses among the threads that can run.
class Strategy {
 public:
  virtual ~Strategy() = default;

  virtual void NoteBirth(ChaosThread& /*thread*/) {}
  // The thread has come to its next step, and then takes it.
  virtual void Arrive(ChaosThread& thread, Nanoseconds now) = 0;
  virtual void Depart(ChaosThread& /*thread*/) {}
  // The thread has computed for `time` while others waited.
  virtual void NoteSliceEnd(ChaosThread& thread, Nanoseconds time) = 0;

  struct Choice {
    ChaosThread* thread = nullptr;
    Nanoseconds wait_until = 0;  // If there is none.
  };
  // No candidate is delayed, and they are in order of arrival. Until something else is noted, the
  // answer stays the same.
  virtual Choice Choose(std::span<ChaosThread* const> candidates, Nanoseconds now) = 0;
};

// In ranking.cc and scripted.cc. The arguments outlive the result.
std::unique_ptr<Strategy> MakeRankingStrategy(uint64_t seed, const ChaosParameters& parameters,
                                              const ChaosPlan& plan, ChaosThreads& threads,
                                              const Situations& situations);
std::unique_ptr<Strategy> MakeScriptedStrategy(const Script& script, ChaosThreads& threads);
// Follows the script, and then leaves the rest to `tail`.
std::unique_ptr<Strategy> MakePrefixedStrategy(const Script& prefix, ChaosThreads& threads,
                                               std::unique_ptr<Strategy> tail);
// In forcing.cc. It notes in `summary` how far it has come.
std::unique_ptr<Strategy> MakeForcingStrategy(uint64_t seed, const ChaosPlan& plan,
                                              ChaosThreads& threads, RunSummary& summary);
// Forces nothing, and lets every thread run in its turn.
std::unique_ptr<Strategy> MakeFairStrategy(ChaosThreads& threads);

}  // namespace flakerec
