#pragma once

#include <set>

#include "recorder/hunt/allowances.h"
#include "recorder/hunt/corpus.h"
#include "recorder/hunt/places.h"
#include "recorder/hunt/races.h"
#include "recorder/hunt/time_shares.h"
#include "recorder/hunt/trials.h"

namespace flakerec::hunt {

// What the runs of one command have shown of the data that its threads share, and so what schedule
// to try next. A probe costs two stops, so most runs have only a few.
class Knowledge {
 public:
  Knowledge(uint64_t seed, bool varies_schedule, std::vector<Waypoint> waypoints);

  void Learn(const Result& result);
  Trial NextTrial(uint64_t seed, std::vector<Variation> variations);

  size_t shared_site_count() const { return plan_.shared_sites.size(); }
  bool has_threads() const { return has_threads_; }

 private:
  enum Kind : size_t {
    kUnprobed,  // Switches at syscalls and slices.
    kForcing,   // Probes at the waypoints.
    kSurvey,    // Probes everywhere, until their budget is used up.
    kTargeted,  // Probes at sites that are known to be shared.
    kSkipping,  // A survey without the sites that have only ever been private, which gets further.
    kCounted,   // Counted probes from the start, where threads switch with no stop.
    kKinds,
  };

  static bool IsSurvey(const Trial& trial) {
    return trial.kind == kSurvey || trial.kind == kSkipping;
  }

  void ShareTime();
  void Target(Trial& trial);
  // Adds about `wanted` of them to `chosen`.
  void Sample(const std::set<SiteName>& sites, double wanted, std::set<SiteName>& chosen);
  void ChooseSites(ChaosPlan& plan);
  void ChooseCountedSites(ChaosPlan& plan);
  void Skip(ChaosPlan& plan);
  void LearnSites(const Result& result);
  void LearnPlaces(const Result& result);

  Random random_;
  std::vector<Waypoint> waypoints_;
  ChaosPlan plan_;
  TimeShares shares_{kKinds};
  // A place's name depends on which sites have probes.
  Places surveyed_places_;
  Places targeted_places_;

  Allowances allowances_;
  Corpus corpus_;
  Races races_;
  std::set<SiteName> private_sites_;
  // They touch globals, and have not been seen to race. With other addresses or inputs they may.
  std::set<SiteName> suspect_sites_;
  int fruitless_surveys_ = 0;  // In a row, that have met no new site.
  bool has_threads_ = false;
  std::optional<Nanoseconds> slowest_;
  std::optional<Nanoseconds> slowest_real_;
};

}  // namespace flakerec::hunt
