#pragma once

#include <cstdint>
#include <string>

// What a trace asks of the flakerec that reads it. A writer puts the constants below into the
// header, and a reader compares the header with its own.
namespace flakerec {

// Raise both for a change that an older reader must not skip, such as a new kind of event.
inline constexpr uint32_t kTraceFormatVersion = 2;
inline constexpr const char* kFirstReleaseOfFormat = "0.2.0";

// It gives registers, syscall numbers and code their meaning.
inline constexpr const char* kTraceArchitecture = "x86_64";
// A trace holds the syscall buffer's code, so a replay must share its idea of preload/layout.h.
inline constexpr uint32_t kBufferLayoutVersion = 1;

struct TraceHeader {
  uint32_t format = 0;
  std::string oldest_release;
  std::string architecture;
  uint32_t buffer_layout = 0;
  bool operator==(const TraceHeader&) const = default;
};

inline TraceHeader OwnHeader() {
  return {kTraceFormatVersion, kFirstReleaseOfFormat, kTraceArchitecture, kBufferLayoutVersion};
}

}  // namespace flakerec
