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

// In place of a syscall's number. The result is a reading of the CPU's timestamp, or how many turns
// of a spin loop the thread has taken in a row, or how many visits to one probe.
inline constexpr uint16_t kTimestampNumber = 0xfffd;
inline constexpr uint16_t kSpinNumber = 0xfffc;

// Added to the number of a clock_gettime or gettimeofday that has succeeded, and needs no chunk.
// Its result is the seconds, shifted, and the fraction below them.
inline constexpr uint16_t kPackedTime = 0x4000;
inline constexpr int kFractionBits = 30;

constexpr std::array<uint64_t, 2> UnpackTime(uint64_t result) {
  return {result >> kFractionBits, result % (uint64_t{1} << kFractionBits)};
}

inline constexpr uint64_t kOneSpinTurn = uint64_t{1} << 32;

// Progress::cursor in a replay, after a call or one turn of the record that it points at.
constexpr uint64_t CursorAfterCall(uint64_t cursor, const CallRecord& record) {
  const bool has_turns_left = record.number == kSpinNumber &&
                              static_cast<int64_t>(cursor / kOneSpinTurn + 1) < record.result;
  return has_turns_left ? cursor + kOneSpinTurn : cursor % kOneSpinTurn + record.size;
}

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

// The thread has given way, and the one whose index in the ThreadTable is in `record.result` runs
// from here on. The fingerprint is the trap address, so zero before a syscall. The recorder makes
// an event of it, so no trace holds one.
struct SwitchRecord : DeferredCall {
  static constexpr uint16_t kNumber = 0xfffe;
};

// What a thread goes on with.
struct ThreadState {
  std::array<uint64_t, 20> registers;  // The sixteen general ones, rip, flags, fs_base and gs_base.
  uint64_t extended_state;             // The address of its XSAVE area.
};

// The replayer makes one of such an event. A thread that comes here as `from` has it is switched
// with no stop. In place of its rip, `from` has the address of the stub's `syscall` or trap.
struct ReplayedSwitch {
  static constexpr uint16_t kNumber = 0xfffe;
  CallRecord record;  // Its result is the components for XSAVE.
  ThreadState from;
  ThreadState to;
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
