#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace flakerec {

// The wrapper's own exit codes.
inline constexpr int kExitTimedOut = 124;
inline constexpr int kExitCannotRecord = 125;

// The supervisor's one message to the wrapper process.
struct Verdict {
  // How the wrapper must end, as `waitpid` gives it. Missing if recording is unavailable.
  std::optional<int> wait_status;
  // Whether the supervisor stays on for processes that the test left behind.
  bool has_stragglers = false;
  // Lines for stderr, or why recording is unavailable.
  std::string text;
  bool operator==(const Verdict&) const = default;
};

std::string EncodeVerdict(const Verdict& verdict);

// Nothing if the supervisor died before it gave a verdict.
std::optional<Verdict> DecodeVerdict(std::string_view message);

}  // namespace flakerec
