#pragma once

#include <array>
#include <cstdint>

// The format of the syscall buffer, which is also the format of a BufferedCalls event: a series of
// records, each a CallRecord followed by `chunk_count` chunks. A chunk is a ChunkHeader followed by
// its bytes, padded to a multiple of eight.
namespace flakerec::preload {

struct CallRecord {
  uint32_t size;  // With this header and all chunks.
  uint16_t number;
  uint16_t chunk_count;
  int64_t result;
  uint64_t fingerprint;  // Of the call's site and arguments, which replay checks.
};

// In place of a syscall's number, for a reading of the CPU's timestamp, which is the result.
inline constexpr uint16_t kTimestampNumber = 0xfffd;

// A call that changes mappings needs events of its own, but seldom needs them at once. The buffer
// makes it and leaves this, from which the recorder writes those events at the thread's next stop.
// No trace holds one.
struct DeferredCall {
  static constexpr uint16_t kNumber = 0xffff;
  CallRecord record;
  std::array<uint64_t, 16> registers;  // As in SavedState.
  uint64_t flags;
  uint64_t fs_base;
  uint64_t gs_base;
};

// The thread has been paused before a syscall, and the one whose index in the ThreadTable is in
// `record.result` runs from here on. The recorder makes an event of it, so no trace holds one.
struct SwitchRecord : DeferredCall {
  static constexpr uint16_t kNumber = 0xfffe;
};

enum class ChunkKind : uint32_t {
  kWritten = 0,  // The kernel wrote these bytes.
  kStdout = 1,   // The test printed these bytes.
  kStderr = 2,
  kMarks = 3,
};

struct ChunkHeader {
  uint64_t address;
  uint32_t size;
  ChunkKind kind;
};

constexpr uint64_t PaddedChunkSize(uint64_t size) {
  return sizeof(ChunkHeader) + ((size + 7) & ~uint64_t{7});
}

}  // namespace flakerec::preload
