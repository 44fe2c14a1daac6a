#pragma once

#include <compare>
#include <cstdint>

#include "recorder/schedule/random.h"
#include "traces_schema/address.h"

// What the chaos scheduler knows of a thread's progress. Each kind of name is the same in
// every run of a program, whatever its addresses and thread ids.
namespace flakerec {

// An instruction, or a kind of syscall.
enum class SiteName : uint64_t {};
// A visit to a site: by its number since the thread last came to code that was new to it. Threads
// that run the same code come to the same places.
enum class PlaceName : uint64_t {};
// By the order of spawning.
enum class ThreadName : uint64_t {};

constexpr uint64_t Raw(SiteName name) { return static_cast<uint64_t>(name); }
constexpr uint64_t Raw(PlaceName name) { return static_cast<uint64_t>(name); }
constexpr uint64_t Raw(ThreadName name) { return static_cast<uint64_t>(name); }

constexpr PlaceName PlaceOf(SiteName site, SiteName latest_new_code, uint32_t visit) {
  return PlaceName{Mix(Mix(Raw(site), Raw(latest_new_code)), visit)};
}
// A step, with what its thread has lately seen others do, and what it would see now.
enum class SituationName : uint64_t {};

// How far to believe that another thread can tell when a step is taken.
enum class Sharing : uint8_t {
  kPrivate,
  kPossible,
  kGuarded,  // By a mutex, so a switch here does what one at the lock would. So is its release.
  kLikely,
  kSeen,
};

struct MemoryAccess {
  Address instruction;
  AddressRange range;  // Empty for a syscall.
  bool writes = false;
  bool is_lock = false;  // An atomic instruction of the C library.
  bool frees = false;
  uint64_t mutexes_held = 0;  // A bit for each, which several may share.

  bool ConflictsWith(const MemoryAccess& other) const {
    return (writes || other.writes) && range.Overlaps(other.range);
  }
};

// Two sites that have touched the same bytes with nothing to order them. The lower comes first.
struct Race {
  SiteName first{};
  SiteName second{};

  auto operator<=>(const Race&) const = default;
};

// A point at which a thread could be paused: just before an access, or just after a syscall.
struct Step {
  SiteName site{};
  Sharing sharing = Sharing::kPrivate;
  MemoryAccess access = {};
  // A thread's first syscall, or one that starts a thread or a program.
  bool is_milestone = false;
  bool reads_clock = false;
  bool ends_process = false;  // This one comes before its syscall.

  // ChaosPolicy adds these.
  PlaceName place{};
  uint32_t visit = 0;  // From 1.

  bool is_syscall() const { return access.range.size == 0; }
};

}  // namespace flakerec
