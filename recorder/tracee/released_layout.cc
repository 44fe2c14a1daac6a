// What a replay must know of the syscall buffer in a trace whose header names layout 1.
//
// A trace carries the buffer's code and stubs as they were compiled when it was recorded, and the
// replayer, the debugger and `dump` reach into them with today's definitions. The numbers below
// describe traces that exist, so never edit them. To move any of this, raise
// kBufferLayoutVersion, and keep these definitions for the traces that name the old one.
//
// All else is free to change, since only the recorder and its own image use it: the buffer's code,
// Landmarks, DeferredCall, OutputMark, the filters, and the fields of Settings that are not named
// here. But Control cannot grow, as `progress` and the records would move. There is room for more
// between the end of the records and kScratchAddress.

#include <array>
#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "preload/call_record.h"
#include "preload/layout.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/tracee/code_patches.h"
#include "traces_schema/effect.h"
#include "traces_schema/trace_header.h"

#define FROZEN(...)                                                                           \
  static_assert(__VA_ARGS__,                                                                  \
                "released traces hold buffer code that was compiled with the old value, and " \
                "would no longer replay; see the top of recorder/tracee/released_layout.cc")

#define FROZEN_FIELD(Struct, field, offset, ...) \
  FROZEN(offsetof(Struct, field) == (offset) &&  \
         std::is_same_v<decltype(Struct::field), __VA_ARGS__>)

namespace flakerec::preload {
namespace {

template <class Enum>
constexpr bool IsEncodedAs(Enum name, uint32_t number) {
  return sizeof name == sizeof number && static_cast<uint32_t>(name) == number;
}

FROZEN(kBufferLayoutVersion == 1);

// The mappings that each `exec` event makes. The replayer takes the last page of the code for its
// own, and leaves all of the buffer out of its hashes of memory.
FROZEN(kBufferCodeRange == AddressRange{Address(0x7f000000), 0x10000});
FROZEN(kBufferDataRange == AddressRange{Address(0x7f010000), 0x3f0000});
FROZEN(kBufferRange == AddressRange{Address(0x7f000000), 0x400000});
// The search for an execution point works from here to the end, where the trace's code does not.
FROZEN(kScratchAddress == 0x7f120000);

// Where the code keeps the program's registers, and says why it has stopped.
FROZEN(kSavedStateAddress == Address(0x7f014000));
FROZEN_FIELD(SavedState, registers, 0, std::array<uint64_t, 16>);
FROZEN_FIELD(SavedState, flags, 128, uint64_t);
FROZEN_FIELD(SavedState, call_made, 136, uint32_t);
FROZEN_FIELD(SavedState, pause, 140, Pause);
FROZEN(IsEncodedAs(Pause::kNone, 0));
FROZEN(IsEncodedAs(Pause::kLastCallDone, 1));
FROZEN(IsEncodedAs(Pause::kOtherCall, 2));
FROZEN(IsEncodedAs(Pause::kOtherOutput, 3));

// The settings that the code reads in a replay. Zeroed ones turn it off, for a call from GDB.
FROZEN(kSettingsAddress == Address(0x7f014090));
FROZEN_FIELD(Settings, mode, 0, Mode);
FROZEN_FIELD(Settings, pause_after_last_call, 7, bool);
FROZEN_FIELD(Settings, replay_size, 8, uint32_t);
FROZEN(IsEncodedAs(Settings{}.mode, 0));
FROZEN(IsEncodedAs(Mode::kOff, 0));
FROZEN(IsEncodedAs(Mode::kReplay, 2));

// Where the replayer puts the records, and learns how many the code has used.
FROZEN(kProgressAddress == Address(0x7f014ec0));
FROZEN_FIELD(Progress, cursor, 0, uint64_t);
FROZEN(flakerec::kRecordsAddress == Address(0x7f014ed0));
FROZEN(kRecordsCapacity == 0x100000);

// The contents of a BufferedCalls event, which both the code and the readers parse.
FROZEN(sizeof(CallRecord) == 24);
FROZEN_FIELD(CallRecord, size, 0, uint32_t);
FROZEN_FIELD(CallRecord, number, 4, uint16_t);
FROZEN_FIELD(CallRecord, chunk_count, 6, uint16_t);
FROZEN_FIELD(CallRecord, result, 8, int64_t);
FROZEN_FIELD(CallRecord, fingerprint, 16, uint64_t);
FROZEN(sizeof(ChunkHeader) == 16);
FROZEN_FIELD(ChunkHeader, address, 0, uint64_t);
FROZEN_FIELD(ChunkHeader, size, 8, uint32_t);
FROZEN_FIELD(ChunkHeader, kind, 12, ChunkKind);
FROZEN(PaddedChunkSize(0) == 16 && PaddedChunkSize(1) == 24 && PaddedChunkSize(8) == 24 &&
       PaddedChunkSize(9) == 32);
FROZEN(IsEncodedAs(ChunkKind::kWritten, 0));
// Readers cast these to a Stream.
FROZEN(IsEncodedAs(ChunkKind::kStdout, 1) && Stream::kStdout == Stream{1});
FROZEN(IsEncodedAs(ChunkKind::kStderr, 2) && Stream::kStderr == Stream{2});
FROZEN(IsEncodedAs(ChunkKind::kMarks, 3) && Stream::kMarks == Stream{3});

// Since format 2. No buffer's code of format 1 makes such records, or has other than zeros at these
// two addresses.
FROZEN(kTrapAddress == 0x7f11ffd8 && kReplaysSwitchesAddress == 0x7f000038);
FROZEN(kTimestampNumber == 0xfffd && kSpinNumber == 0xfffc && kOneSpinTurn == 0x100000000);
FROZEN(kPackedTime == 0x4000 && kFractionBits == 30);
FROZEN(ReplayedSwitch::kNumber == 0xfffe && sizeof(ReplayedSwitch) == 360);
FROZEN_FIELD(ReplayedSwitch, from, 24, ThreadState);
FROZEN_FIELD(ReplayedSwitch, to, 192, ThreadState);
FROZEN_FIELD(ThreadState, registers, 0, std::array<uint64_t, 20>);
FROZEN_FIELD(ThreadState, extended_state, 160, uint64_t);

// The stubs that patches jump to. By these a replay finds the program's address for one in a stub.
FROZEN(kStubCopyOffset == 14);
FROZEN(kStubSlotSize == 64);
FROZEN(kTrapOffset == 36 && InstructionKind::kProbe == InstructionKind{3});

}  // namespace
}  // namespace flakerec::preload
