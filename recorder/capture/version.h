#pragma once

namespace flakerec {

inline constexpr const char* kVersion = "0.1.0";

}  // namespace flakerec
