#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "recorder/os/clock.h"
#include "recorder/schedule/plan.h"

namespace flakerec::hunt {

// One run of the test.
struct Trial {
  uint64_t seed = 0;
  ChaosPlan plan = {};
  bool is_recorded = true;
  std::vector<std::string> arguments = {};  // After the user's.
  bool is_always_kept = false;
  // Trials with the same number and start conditions may go on from forks of one process. Without
  // it, a trial runs from the exec.
  std::optional<uint64_t> batch = std::nullopt;
  // How long the slowest run like it has taken to pass, by the test's clock and by ours.
  std::optional<Nanoseconds> usual_time = std::nullopt;
  std::optional<Nanoseconds> usual_real_time = std::nullopt;
  // It is expected to hang, so it is stopped much sooner, and its timeout proves nothing.
  bool is_impatient = false;
  // In real time. It is then stopped, with no verdict.
  std::optional<Nanoseconds> put_aside_after = std::nullopt;
  // For whoever has made it.
  size_t target = 0;
  size_t kind = 0;
  bool has_few_sites = false;
};

// For a hang that is no deadlock, unless the user has set a limit.
inline constexpr Nanoseconds kFirstLimit = 300 * kSecond;
constexpr Nanoseconds LimitAfter(Nanoseconds slowest_pass) {
  constexpr int kTimesSlower = 20;  // Generous, since a false timeout would end the hunt.
  return 10 * kSecond + kTimesSlower * slowest_pass;
}

}  // namespace flakerec::hunt
