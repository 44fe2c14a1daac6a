#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>

#include "preload/layout.h"
#include "recorder/os/stops.h"
#include "recorder/point/page_hashes.h"
#include "recorder/point/search_target.h"
#include "recorder/syscalls/behavior.h"
#include "recorder/tracee/memory.h"
#include "recorder/tracee/tracee.h"
#include "traces_schema/execution_point.h"

// The replaying half of execution points.
namespace flakerec {

// A replayed process, as far as a search needs it.
class SearchHost {
 public:
  virtual ~SearchHost() = default;

  virtual Tracee& tracee() = 0;
  virtual const Memory& memory() = 0;

  // Makes a syscall in the process, and leaves its registers as they were.
  virtual int64_t Call(uint64_t number, const syscalls::Arguments& arguments) = 0;

  // Writes to any mapping, a shared and read-only one too.
  virtual void WriteCode(Address address, std::span<const uint8_t> bytes) = 0;

  // Runs to the next stop that the program causes. Nothing if it has run for too long.
  virtual std::optional<Stop> Run(ResumeMode mode) = 0;

  // A debugger may also stop the thread for reasons of its own, which ends the search.
  virtual bool is_paused() const { return false; }
  // That stop was in the search's own code, and does not count.
  virtual void CancelPause() {}
};

struct SearchResult {
  enum class Outcome { kFound, kOtherStop, kEndless, kPaused };
  Outcome outcome = Outcome::kFound;
  Stop stop = {};                 // kOtherStop: the syscall or fault that came first.
  siginfo_t signal{};             // Of that stop.
  std::string nearest_miss = {};  // Empty if the thread never got to the point's instruction.
};

// Runs the thread to the first moment at which it has used `buffered_size` bytes of buffered calls
// and is in `state`. `hashes` already include the state's digest.
SearchResult FindPoint(SearchHost& host, const point::State& state, const PageHashes& hashes,
                       uint64_t buffered_size);

// The same for any goal. With `counts_visits`, the
// word at kVisitCountAddress grows by one each time that the thread gets to the goal's site.
inline constexpr Address kVisitCountAddress{preload::kScratchAddress + arch::kVisitCountOffset};
SearchResult FindGoal(SearchHost& host, SearchGoal& goal, bool counts_visits);

}  // namespace flakerec
