#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "recorder/os/clock.h"
#include "recorder/schedule/situation_counts.h"
#include "recorder/schedule/step.h"
#include "recorder/schedule/variations.h"

// What passes between a run under chaos and the hunt that it is part of.
namespace flakerec {

// A longer timeout, or that long a run of short sleeps, is taken for a test's safety net.
inline constexpr Nanoseconds kLongestTimeoutToOutlast = 600 * kMillisecond;
// Just over the sleep of one second with which tests often wait for another thread.
inline constexpr Nanoseconds kLongestDelay = 1100 * kMillisecond;

// A schedule that can be asked for again, and edited.
struct Script {
  struct Turn {
    ThreadName group{};  // Named after the first of the threads that take turns.
    ThreadName thread{};
    // Where it is forced to give way. Otherwise it runs until it blocks or spins.
    std::optional<PlaceName> until = std::nullopt;
    bool ends_with_slice = false;
  };
  struct Delay {
    ThreadName thread{};
    PlaceName place{};
    Nanoseconds length = 0;
  };

  std::vector<Turn> turns;
  std::vector<Delay> delays;
};

struct Place {
  PlaceName name{};
  SiteName site{};
  uint32_t visit = 0;
  uint64_t visitors = 0;  // A bit for each thread, which several may share.
  size_t turns = 0;       // Of the script, when a thread first came there.

  static constexpr uint64_t BitOf(ThreadName thread) { return uint64_t{1} << Raw(thread) % 64; }
};

// One step of an interleaving that is to be forced.
struct Waypoint {
  int role = 0;  // The same for the steps of one thread.
  std::set<SiteName> sites;
};

struct ChaosPlan {
  // The longest sleep that a delay may outlast.
  Nanoseconds longest_sleep_to_outlast() const { return std::max(kLongestDelay, longest_stall); }
  bool has_probes() const { return !probed_sites || !probed_sites->empty(); }

  bool varies_schedule = true;
  std::vector<Variation> variations;
  bool seeds_random_inputs = false;

  // Only these get probes, which spares following the code. Without them, all do but the skipped.
  std::optional<std::set<SiteName>> probed_sites;
  std::vector<SiteName> skipped_sites;  // Sorted.
  int price_of_hit = 1;                 // Divides the budget of probes.
  // What stops and slices may cost among threads. The rest of the run is then scheduled as a plain
  // recording is, whose switches need no stop, with counted probes at these sites.
  std::optional<Nanoseconds> allowance;
  std::set<SiteName> counted_sites;
  bool counts_rare_sites = false;  // So threads switch at most of their first visits.
  bool lists_sites = false;        // In its notes.

  std::set<SiteName> shared_sites;
  std::set<SiteName> guarded_sites;
  // How many places the shared ones have, with later visits counting for less. Zero if it is not
  // known.
  double places = 0;
  std::shared_ptr<SituationCounts> times_met = std::make_shared<SituationCounts>();
  // Of an earlier run: how many steps and clock readings it had, and when it read the wall clock.
  uint64_t steps = 0;
  uint64_t clock_reads = 0;
  std::vector<Nanoseconds> date_reads;
  std::optional<Nanoseconds> quickest_pass;  // By the test's clock.
  // Among the sleeps that earlier runs have seen, and that a delay could outlast.
  Nanoseconds longest_sleep = 0;
  Nanoseconds longest_delay = INT64_MAX;  // That the user allows.

  // The longest timeout that a delay may outlast, and the longest stall.
  Nanoseconds longest_stall = kLongestTimeoutToOutlast;
  // Hold threads there, whatever the seed would choose.
  std::optional<Place> focus;
  bool is_first_try = false;  // At that place, which then gets the plainest kind of hold.
  // Or begin like this.
  std::optional<Script> prefix;
  // Or bring about these steps, in this order.
  std::vector<Waypoint> waypoints;
  // Or do exactly this.
  std::optional<Script> script;
};

struct RunSummary {
  Nanoseconds time = 0;  // By the test's clock.
  bool has_let_go = false;
  bool has_spent_allowance = false;
  uint64_t threads = 0;
  uint64_t steps = 0;
  uint64_t clock_reads = 0;
  size_t novel_turns = 0;  // Of the script, up to the last situation that the hunt had never met.
  uint64_t waypoints_visited = 0;  // A bit for each.
  bool has_followed_waypoints = false;
};

struct ChaosNotes {
  std::vector<SiteName> shared_sites;
  std::vector<SiteName> guarded_sites;
  std::vector<Race> races;
  std::vector<Place> places;
  std::vector<SituationName> situations;
  std::vector<Nanoseconds> sleeps;
  Script script;                        // What it has done.
  std::vector<SiteName> private_sites;  // Visited, and never shared.
  std::vector<SiteName> all_sites;
  std::vector<Variation> variations;
  std::vector<VariationKind> unfit_kinds;
  std::vector<Nanoseconds> date_reads;
  RunSummary summary;
};

}  // namespace flakerec
