#pragma once

#include <algorithm>
#include <cstdint>
#include <ctime>

#include "recorder/os/clock.h"

namespace flakerec {

// A timer that runs by the test's clock.
struct VirtualTimer {
  // How often it has expired since the last time. One with no period is then spent.
  uint64_t TakeTicks(Nanoseconds now) {
    const int64_t ticks = now < expiry ? 0 : period == 0 ? 1 : 1 + (now - expiry) / period;
    expiry += ticks * period;
    return ticks;
  }

  // As the kernel would tell it.
  itimerspec SettingAt(Nanoseconds now) const {
    VirtualTimer later = *this;
    later.TakeTicks(now);
    return {ToTimespec(period), ToTimespec(std::max<Nanoseconds>(later.expiry - now, 0))};
  }

  Nanoseconds expiry = 0;
  Nanoseconds period = 0;
};

}  // namespace flakerec
