#pragma once

#include <cstdint>
#include <string>

#include "preload/layout.h"
#include "recorder/os/stops.h"
#include "recorder/point/page_hashes.h"
#include "recorder/point/search_host.h"
#include "recorder/point/search_target.h"
#include "traces_schema/execution_point.h"

// The replaying half of execution points. A search replaces the point's instruction with a jump to
// a generated stub, which tests some conditions inside the process and traps if all hold. The
// SearchGoal then compares the whole state, and after a miss gives the stub a condition that
// rejects such moments.
namespace flakerec {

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

// The same for any goal. With `counts_visits`, the word at kVisitCountAddress grows by one each
// time that the thread gets to the goal's site.
inline constexpr Address kVisitCountAddress{preload::kScratchAddress + arch::kVisitCountOffset};
SearchResult FindGoal(SearchHost& host, SearchGoal& goal, bool counts_visits);

}  // namespace flakerec
