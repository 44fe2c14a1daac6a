#pragma once

namespace flakerec {

inline constexpr int kExitSuccess = 0;
inline constexpr int kExitDiverged = 1;
inline constexpr int kExitUnhealthy = 1;
inline constexpr int kExitCaptured = 1;
// Usage errors and unusable input.
inline constexpr int kExitUnusable = 2;

}  // namespace flakerec
