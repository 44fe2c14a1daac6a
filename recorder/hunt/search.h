#pragma once

#include <deque>

#include "recorder/hunt/knowledge.h"
#include "recorder/hunt/options.h"

namespace flakerec::hunt {

// Chooses each run of a hunt: which case, which variations, how long a stall, and which schedule.
class Search {
 public:
  // `cases` are also run one at a time. `options` outlives this.
  Search(const Options& options, bool has_order, const std::vector<std::string>& cases);

  enum class Purpose {
    kAny,
    kScript,   // A failure is likely to have all its switches in its script.
    kLastRun,  // After it, every case must have had a run.
  };
  Trial NextTrial(bool has_virtual_time, Purpose purpose);
  void Learn(const Result& result);
  void StopVarying(VariationKind kind) { kinds_.erase(kind); }

  size_t shared_site_count() const;
  // Of the case that has had the fewest.
  uint64_t fewest_runs() const;
  // Those that have had none.
  std::vector<std::string> CasesNotRun() const;
  Nanoseconds longest_stall() const { return longest_stall_; }

 private:
  // The whole command, or one case of it.
  struct Target {
    std::optional<std::string> only_case;
    Knowledge knowledge;
    uint64_t started = 0;
    uint64_t batches = 0;
    uint64_t verdicts = 0;
    int times_put_aside = 0;
  };

  // Runs in a row that have the same target and start conditions.
  struct Batch {
    size_t target = 0;
    std::optional<uint64_t> number;  // Unless it is too short to be worth a fork server.
    std::vector<Variation> conditions;
    uint64_t runs_left = 0;
  };

  // `count` is how many there have been for that target.
  std::vector<Variation> ChooseVariations(uint64_t seed, size_t index, uint64_t count) const;
  void BeginBatch(size_t index, uint64_t seed);
  std::optional<Nanoseconds> PatienceFor(size_t index) const;
  Nanoseconds NextStall(const Target& target) const;

  const Options& options_;
  uint64_t seed_;
  uint64_t seeds_used_ = 0;
  VariationKinds kinds_;
  std::deque<Target> targets_;
  TimeShares shares_;
  Batch batch_;
  Nanoseconds started_at_ = Now();
  Nanoseconds longest_stall_ = 0;
};

}  // namespace flakerec::hunt
