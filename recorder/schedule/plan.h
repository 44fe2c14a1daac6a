#pragma once

#include <optional>
#include <set>
#include <unordered_map>
#include <vector>

#include "recorder/os/clock.h"
#include "recorder/schedule/step.h"

// What passes between a run under chaos and the hunt that it is part of.
namespace flakerec {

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

  static constexpr uint64_t BitOf(ThreadName thread) { return uint64_t{1} << Raw(thread) % 64; }
};

struct ChaosPlan {
  std::set<SiteName> shared_sites;
  std::set<SiteName> guarded_sites;
  // How many places the shared ones have, with later visits counting for less. Zero if it is not
  // known.
  double places = 0;
  std::unordered_map<SituationName, uint32_t> times_met;
  // Among the sleeps that earlier runs have seen, and that a delay could outlast.
  Nanoseconds longest_sleep = 0;
  Nanoseconds longest_delay = INT64_MAX;  // That the user allows.

  // Hold threads there, whatever the seed would choose.
  std::optional<Place> focus;
  bool is_first_try = false;  // At that place, which then gets the plainest kind of hold.
  // Or do exactly this.
  std::optional<Script> script;
};

struct ChaosNotes {
  std::vector<SiteName> shared_sites;
  std::vector<SiteName> guarded_sites;
  std::vector<Place> places;
  std::vector<SituationName> situations;
  std::vector<Nanoseconds> sleeps;
  Script script;  // What it has done.
};

}  // namespace flakerec
