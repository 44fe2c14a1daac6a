#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "preload/call_record.h"
#include "preload/layout.h"

// The threads that the buffer's code may switch to while Settings::may_switch is set. The recorder
// writes the table, and reads it back at the next stop. Replay uses only the
// XSAVE areas.
namespace flakerec::preload {

// What a thread that is paused before a syscall would wait for in that call.
struct Wait {
  enum class Kind : uint32_t {
    kNothing,
    kChange,       // Until the word at `subject` is no longer `value`.
    kDescriptor,   // Until `subject` has one of the poll events in `value`.
    kDescriptors,  // Until any of the `value` pollfds at `subject` is ready.
  };

  Kind kind;
  uint32_t value;
  uint64_t subject;
};

// What outlasts one table.
struct WaitState {
  Wait wait;
  uint64_t yield_state;  // A hash of the thread's state at its latest yield or spin.
  uint64_t spin_step;    // What a turn of its spin loop adds to that, if the loop counts.
};

struct TableEntry {
  ThreadState state;
  WaitState waiting;
  RseqWatch rseq;
  bool may_wait;  // It may be paused before a call that would block.
  bool blocks_sigpipe;
  bool has_given_way;  // At the call that it is paused before, which it is therefore to make.
  bool has_left_spin = false;  // It has given way in a spin loop, and not come to one since.
  uint32_t turns_left = 0;     // Before it next gives way there.
};

inline constexpr size_t kMostTableEntries = 64;

// The first entry is the thread that the kernel takes to be running. It has lent its kernel thread.
struct ThreadTable {
  uint32_t count;
  uint32_t running;
  bool holds_all;  // No thread that shares this memory is outside the table.
  uint64_t random;
  uint64_t state_components;  // For XSAVE.
  uint64_t fruitless_yields;  // In a row, each by a thread in the same state as at its last.
  std::array<TableEntry, kMostTableEntries> entries;
};

// These take the start of the scratch memory, whose rest is for the outputs of blocked calls.
inline constexpr uint64_t kThreadTableAddress = kScratchAddress;
inline constexpr uint64_t kExtendedStatesAddress = kThreadTableAddress + (16 << 10);
inline constexpr uint64_t kExtendedStateRoom = 3 << 10;  // With AVX-512, it takes 2,696 bytes.
inline constexpr uint64_t kThreadTableEnd =
    kExtendedStatesAddress + kMostTableEntries * kExtendedStateRoom;

static_assert(sizeof(ThreadTable) <= kExtendedStatesAddress - kThreadTableAddress);
static_assert(offsetof(ThreadState, extended_state) == 160, "entry.S relies on this");

}  // namespace flakerec::preload
