#pragma once

#include <array>
#include <cstdint>
#include <ctime>

#include "preload/layout.h"

// How a hunt changes what the buffer does. It is all zero in a plain recording, and no replay
// reads it.
namespace flakerec::preload {

// From the test's monotonic time, in nanoseconds, to its other sources of time.
struct ClockScale {
  static constexpr int kRateShift = 24;

  // The others count CPU time.
  static constexpr bool Covers(clockid_t clock) {
    return clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC || clock == CLOCK_TAI ||
           (clock >= CLOCK_MONOTONIC_RAW && clock <= CLOCK_BOOTTIME);
  }
  constexpr uint64_t TimestampAt(int64_t time) const {
    return start_timestamp +
           static_cast<uint64_t>(static_cast<__int128_t>(time - start) * ticks_per_nanosecond >>
                                 kRateShift);
  }

  std::array<int64_t, CLOCK_TAI + 1> offsets;
  int64_t start;
  uint64_t start_timestamp;
  uint64_t ticks_per_nanosecond;
};

struct Overrides {
  bool is_active;
  bool traces_clocks;
  bool traces_timestamps;
  bool traces_cpu_clocks;
  bool traces_writing_opens;
  bool has_probes;  // Their code counts as patched, and must be lifted before it changes.
  Filter<512> traced_calls;
  Filter<256> traced_reads;  // By descriptor.
  // A `stat` of a file that has changed since this second is traced, unless it is zero.
  int64_t traced_files_since;

  // The test's monotonic time is then `time_less_cpu` and the CPU time of its process.
  bool has_virtual_clock;
  int64_t time_less_cpu;
  int64_t latest_reading;  // The buffer writes this.
  int64_t next_expiry;     // Of a timer, which the recorder must fire before any later reading.
  ClockScale scale;
  // For the recorder to give the kernel in place of the test's timeouts.
  timespec no_time;
  timespec endless_time;
};

inline constexpr uint64_t kOverridesAddress = kTrapAddress - sizeof(Overrides);

// When a thread gives way at a counted probe. The recorder writes this once.
struct ProbeSchedule {
  uint64_t random;
  uint64_t visits_left;     // In all. Each takes room in the trace.
  uint64_t visits_to_pass;  // Before the next switch.
  uint64_t mean_gap;        // Between switches, in 256ths of a visit.
};

inline constexpr uint64_t kProbeScheduleAddress = kOverridesAddress - sizeof(ProbeSchedule);

static_assert(kRecordsAddress + kRecordsCapacity <= kProbeScheduleAddress);

}  // namespace flakerec::preload
