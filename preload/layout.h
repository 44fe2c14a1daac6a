#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

// Where the buffer lives in a recorded process, and the state that it shares with the recorder and
// the replayer. A trace carries its own code, so all of this is part of the trace format.
//
// There is one buffer for each address space, not for each thread: only one of its threads runs at
// a time, and none is ever left waiting inside the buffer's code.
namespace flakerec::preload {

// Below AddressSanitizer's shadow, and in ThreadSanitizer's and MemorySanitizer's low range.
// entry.S and image.ld repeat the first three addresses.
inline constexpr uint64_t kCodeAddress = 0x7f000000;
inline constexpr uint64_t kDataAddress = 0x7f010000;
inline constexpr uint64_t kControlAddress = 0x7f014000;  // The stack is below it.
inline constexpr uint64_t kRecordsCapacity = 1 << 20;
inline constexpr uint64_t kScratchAddress = 0x7f120000;
inline constexpr uint64_t kEndAddress = 0x7f400000;

// The seccomp filter lets a syscall through when it comes from the first bytes of the code.
inline constexpr uint64_t kUntracedSize = 0x40;
// `syscall`, then `int3`, for calls that the recorder and the replayer make on their own behalf.
inline constexpr uint64_t kInjectionAddress = kCodeAddress;
// Two words there. One holds Landmarks::instruction_entry, so that a jump to it needs no register.
// The other is zero in code that knows no ReplayedSwitch.
inline constexpr uint64_t kInstructionEntryPointer = kCodeAddress + 0x30;
inline constexpr uint64_t kReplaysSwitchesAddress = kCodeAddress + 0x38;

// Addresses in entry.S, in the order in which a call passes them.
struct Landmarks {
  uint64_t entry;              // r11 holds the address of the stub's own `syscall` instruction.
  uint64_t instruction_entry;  // The stub of any other instruction has set the trap address.
  uint64_t registers_saved;    // From here on the program's registers are in Control,
  uint64_t flags_saved;        // and from here on its flags.
  uint64_t finish;             // The record is complete, or the call has been declined.
  uint64_t end;
  uint64_t after_call;  // Follows the instruction that makes the program's call.
  // Between these, a switch is in the records, but the next thread's state is only in the table.
  uint64_t switch_recorded;
  uint64_t switch_end;
};

enum class Mode : uint32_t { kOff = 0, kRecord = 1, kReplay = 2 };

// Why the code has stopped for the replayer.
enum class Pause : uint32_t { kNone, kLastCallDone, kOtherCall, kOtherOutput };

// What a descriptor is a copy of. The last entry of the table stands for all higher descriptors.
enum class OutputMark : uint8_t {
  kNone = 0,
  kStdout = 1,
  kStderr = 2,
  kMarks = 3,
  kAskRecorder = 4
};
inline constexpr size_t kMarkedDescriptors = 1024;

// Written by the recorder or the replayer only.
struct Settings {
  Mode mode;
  bool alone;            // No other thread waits for this one.
  bool only_process;     // No other process could write to stdout in between.
  bool trace_next_call;  // The recorder wants a stop.
  bool pause_after_last_call;
  uint32_t replay_size;       // Of the records to replay.
  int32_t traced_descriptor;  // The recorder wants to see it read and closed.
  bool defers;                // See DeferredCall.
  bool can_read_bases;        // With rdfsbase and rdgsbase.
  bool traces_wakes;
  bool dispatches;         // The kernel reads it: the selector of syscall user dispatch.
  bool may_switch;         // To the threads in the ThreadTable.
  bool has_outside_rival;  // A thread that is not in that table waits for the turn.
  bool reads_clocks;       // With no syscall.
  bool takes_spins;        // The turns of a learnt spin loop need not trap.
  // The file of the latest traced `mmap`, whose further parts can be mapped with no stop.
  uint64_t known_device;
  uint64_t known_inode;
  // Large reads of files that last changed before this time are traced, and cloned.
  int64_t clones_before;

  bool operator==(const Settings&) const = default;
};

inline constexpr uint64_t kSmallestClone = 256 << 10;

// A set of numbers, with no false negatives.
template <uint64_t kBits>
struct Filter {
  std::array<uint8_t, kBits / 8> bits;

  constexpr void Add(uint64_t number) { bits[number % kBits / 8] |= 1 << (number % 8); }
  // Only where no two numbers share a bit.
  constexpr void Remove(uint64_t number) { bits[number % kBits / 8] &= ~(1 << (number % 8)); }
  constexpr bool MayHold(uint64_t number) const {
    return (bits[number % kBits / 8] >> (number % 8) & 1) != 0;
  }
  bool operator==(const Filter&) const = default;
};

using MappedInodes = Filter<16384>;
// Of the addresses of patches, divided by this.
inline constexpr uint64_t kPatchedChunkSize = 64 << 10;
using PatchedChunks = Filter<4096>;

struct SavedState {
  std::array<uint64_t, 16> registers;  // In the order of their x86 encoding.
  uint64_t flags;
  uint32_t call_made;  // The program's call has had its effect, and rax will hold its result.
  Pause pause;
};

struct Progress {
  // Bytes of records written or replayed. In a replay, the upper half counts the turns that have
  // been taken of the spin record there, so that this word tells all moments apart.
  uint64_t cursor;
  uint64_t blocked_signals;
};

struct Control {
  SavedState saved;
  Settings settings;
  MappedInodes mapped_inodes;
  PatchedChunks patched_chunks;
  std::array<OutputMark, kMarkedDescriptors> output_marks;
  Progress progress;  // Last, so that one read gets it and the first records.
};

inline constexpr uint64_t kRecordsAddress = kControlAddress + sizeof(Control);

// A lone thread's emulated rseq area. If the program has marked it, so as to notice a context
// switch, a call that blocks must be traced.
struct RseqWatch {
  uint64_t area;  // Or zero.
  uint64_t first_word;

  bool operator==(const RseqWatch&) const = default;
};
inline constexpr uint64_t kRseqWatchAddress = kScratchAddress - sizeof(RseqWatch);

// The kernel's own functions, which the program no longer finds. Zero for one that it lacks.
struct VdsoClocks {
  uint64_t clock_gettime;
  uint64_t gettimeofday;
};
inline constexpr uint64_t kVdsoClocksAddress = kRseqWatchAddress - sizeof(VdsoClocks);

// A word that is zero for a syscall. For another instruction it holds the address of the trap in
// its stub, where the thread goes if the buffer declines. A TrapPrefix ends there.
inline constexpr uint64_t kTrapAddress = kVdsoClocksAddress - sizeof(uint64_t);

enum class InstructionKind : uint8_t { kTimestamp, kTimestampAndCpu, kSpin, kProbe };
inline constexpr uint64_t kTrapOffset = 36;  // In its stub.

struct [[gnu::packed]] TrapPrefix {
  int32_t next;  // Where the thread goes on after the instruction, from the trap.
  InstructionKind kind;
};

static_assert(kTrapAddress == 0x7f11ffd8 && offsetof(Control, saved.flags) == 128 &&
                  offsetof(Control, saved.call_made) == 136 &&
                  offsetof(Control, settings.mode) == 144 && offsetof(Control, progress) == 0xec0,
              "entry.S relies on these");
static_assert(kRecordsAddress % 8 == 0 && kRecordsAddress + kRecordsCapacity <= kTrapAddress);

}  // namespace flakerec::preload
