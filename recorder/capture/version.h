#pragma once

namespace flakerec {

inline constexpr const char* kVersion = "0.2.0";

}  // namespace flakerec
