#pragma once

#include <cstdint>
#include <span>

#include "traces_schema/event.h"
#include "traces_schema/trace_header.h"

// Events and the header in the current format: the Protocol Buffers messages of trace.proto. A
// decoder skips a field that it does not know, and refuses a kind or constant that it does not.
// Its input is untrusted, so it allocates only for bytes that are there.
namespace flakerec {

// The limits of the format, which both directions enforce. They bound what one event of a hostile
// trace costs its reader. The recorder splits longer data and lists of effects over several events.
inline constexpr uint64_t kMaxEventBytes = uint64_t{80} << 20;
// Lower than for other lists, since an effect of a few bytes decodes to some 170.
inline constexpr uint64_t kMaxEffectsPerEvent = uint64_t{1} << 20;
// A digest with a hash for each page of 32 GiB.
inline constexpr uint64_t kMaxListLength = uint64_t{1} << 23;

// Both append to `out`. They throw std::length_error past a limit.
void EncodeEvent(const Event& event, Bytes& out);
void EncodeHeader(const TraceHeader& header, Bytes& out);

// `encoded` is exactly one message. Both throw UnusableTrace.
Event DecodeEvent(std::span<const uint8_t> encoded);
TraceHeader DecodeHeader(std::span<const uint8_t> encoded);

}  // namespace flakerec
