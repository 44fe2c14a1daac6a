#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "recorder/point/page_hashes.h"
#include "recorder/tracee/memory.h"
#include "recorder/tracee/tracee.h"
#include "recorder/x86/search_stub.h"
#include "traces_schema/execution_point.h"

namespace flakerec {

// What a search looks for: one of the visits to the instruction at `site`.
class SearchGoal {
 public:
  virtual ~SearchGoal() = default;

  virtual Address site() const = 0;
  virtual const Bytes& code() const = 0;

  // Compares everything. `registers` are the program's view of the stopped thread's.
  virtual bool Matches(const Registers& registers, Tracee& tracee, const Memory& memory,
                       const Overlay& overlay) = 0;

  virtual std::vector<arch::Condition> Conditions() const = 0;
  // Changes whenever Conditions() does.
  virtual int revision() const { return 0; }

  // The thread has been at the site twice in one and the same wrong state, and so will be for ever.
  virtual bool stuck() const { return false; }
};

// The state that a search is for. Each moment that turns out not to be it teaches the search a
// condition that rejects that moment, and ones like it, without a trap.
class SearchTarget final : public SearchGoal {
 public:
  // `hashes` already include the state's digest. `given` holds at the moment too.
  SearchTarget(const point::State& state, const PageHashes& hashes,
               arch::condition::WordEquals given);

  Address site() const override { return state_.registers.ip(); }
  const Bytes& code() const override { return state_.code; }
  bool Matches(const Registers& registers, Tracee& tracee, const Memory& memory,
               const Overlay& overlay) override;
  std::vector<arch::Condition> Conditions() const override;
  int revision() const override { return revision_; }
  bool stuck() const override { return stuck_; }

  // How the closest moment so far differed, or nothing if the site has not been reached.
  const std::string& nearest_miss() const { return nearest_miss_; }

 private:
  bool RegistersMatch(const Registers& registers);
  bool SamplesMatch(const Memory& memory, const Overlay& overlay);
  bool FlagsMatch(const Registers& registers);
  void Learn(const arch::Condition& condition);
  void CheckForProgress(Tracee& tracee, const Memory& memory);

  const point::State& state_;
  const PageHashes& hashes_;
  arch::condition::WordEquals given_;

  std::vector<Registers> first_visits_;
  std::vector<size_t> register_order_;   // The general registers, as the stub tests them.
  std::vector<arch::Condition> learnt_;  // Newest first.
  std::deque<arch::condition::PageSumEquals> page_sums_;
  std::vector<Bytes> last_seen_samples_;
  Address last_differing_page_;
  uint64_t repeatable_misses_ = 0;
  uint64_t contents_hash_ = 0;
  int revision_ = 0;
  bool stuck_ = false;
  std::string nearest_miss_;
};

}  // namespace flakerec
