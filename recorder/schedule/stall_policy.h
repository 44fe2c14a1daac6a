#pragma once

#include <cstdint>
#include <optional>

#include "recorder/os/clock.h"
#include "recorder/schedule/random.h"

namespace flakerec {

// A test that sleeps briefly, so that another thread can get something done, fails natively
// whenever that thread is slow to get a core. A recorder would hide that, as it runs any thread
// that is ready. So in a few plain recordings, the others stall during some short sleeps. That adds
// no time to the sleep, and a timed wait is never a reason for it.
class StallPolicy {
 public:
  StallPolicy(uint64_t seed, Nanoseconds max_delay);

  // For a thread that starts to sleep that long.
  bool StallsOthers(Nanoseconds sleep, Nanoseconds now);

 private:
  Random random_;
  Nanoseconds longest_ = 0;  // Zero in a run with no stalls.
  Nanoseconds budget_ = 0;
  std::optional<Nanoseconds> earned_until_;
};

}  // namespace flakerec
