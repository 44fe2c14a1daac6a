#pragma once

#include <array>
#include <map>
#include <set>
#include <unordered_map>

#include "recorder/schedule/step.h"
#include "traces_schema/ids.h"

namespace flakerec {

// Names what a step would mean if it were taken now: which write it would read or replace, given
// which writes its thread has lately read. Schedules that differ in nothing else behave alike.
class Situations {
 public:
  SituationName NameOf(ThreadId thread, const Step& step) const;
  void Take(ThreadId thread, const Step& step);

  const std::set<SituationName>& met() const { return met_; }

 private:
  struct Word {
    ThreadId writer{};
    uint64_t write = 0;
    uint64_t latest_read = 0;  // Since then.
  };

  uint64_t Sight(ThreadId thread, const Step& step) const;

  std::map<Address, Word> words_;
  std::unordered_map<ThreadId, std::array<uint64_t, 2>> latest_sights_;
  std::set<SituationName> met_;
};

}  // namespace flakerec
