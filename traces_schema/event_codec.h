#pragma once

#include <cstdint>
#include <span>

#include "traces_schema/event.h"

namespace flakerec {

// The limits of the format. Both directions enforce them.
inline constexpr uint64_t kMaxEventBytes = uint64_t{80} << 20;
inline constexpr uint64_t kMaxEffectsPerEvent = uint64_t{1} << 20;
inline constexpr uint64_t kMaxListLength = uint64_t{1} << 23;

// Appends the event's encoding to `out`. Throws std::length_error if it is past a limit.
void EncodeEvent(const Event& event, Bytes& out);

// `encoded` is exactly one event. Throws UnusableTrace.
Event DecodeEvent(std::span<const uint8_t> encoded);

}  // namespace flakerec
