#pragma once

#include <sys/syscall.h>

#include <array>
#include <cstdint>

#include "gtest_plugin/protocol.h"
#include "preload/call_record.h"
#include "preload/layout.h"
#include "preload/overrides.h"
#include "recorder/syscalls/behavior.h"
#include "recorder/syscalls/spans.h"

// What the files of the buffer's own code share.
namespace flakerec::preload {

using syscalls::Arguments;

// In entry.S. Neither stops for the recorder. A probe has no effect, so the recorder can abandon
// everything up to MakeCall and send the thread back to the program's `syscall` instruction.
extern "C" int64_t Probe(uint64_t number, const Arguments& arguments);
extern "C" int64_t MakeCall(uint64_t number, const Arguments& arguments);
// Stores the cursor, and goes on as that thread.
extern "C" [[noreturn]] void SwitchTo(const ThreadState& state, uint64_t cursor,
                                      uint64_t state_components, bool sets_bases);

// Indices in SavedState and ThreadState.
enum { kRax, kRcx, kRdx, kRsp = 4, kRsi = 6, kRdi, kR8, kR9, kR10, kR11 };
enum { kRip = 16, kFlags, kFsBase, kGsBase };

template <class Type>
Type* At(uint64_t address) {
  return reinterpret_cast<Type*>(address);
}

inline Control& TheControl() { return *At<Control>(kControlAddress); }

inline Overrides& TheOverrides() { return *At<Overrides>(kOverridesAddress); }
inline uint64_t TrapAddress() { return *At<uint64_t>(kTrapAddress); }
inline const TrapPrefix& ThePrefix() { return *At<TrapPrefix>(TrapAddress() - sizeof(TrapPrefix)); }

inline void SaveExtendedState(uint64_t area, uint64_t components) {
  asm volatile("xsave64 (%0)" : : "r"(area), "a"(components), "d"(components >> 32) : "memory");
}

inline uint32_t DrawBelow(uint64_t& state, uint32_t bound) {
  state = state * 6364136223846793005 + 1442695040888963407;
  return (state >> 32) * bound >> 32;
}

inline bool HasRoomFor(uint64_t size) {
  return size <= kRecordsCapacity - TheControl().progress.cursor;
}

// From here on, the recorder lets the call finish if it stops the thread. Until then it takes the
// attempt back, so nothing of the program's may have changed.
inline void MarkCallMade() {
  TheControl().saved.call_made = 1;
  asm volatile("" ::: "memory");
}

// SIGKILL may come at any instruction, and the recorder then trusts all up to the cursor.
inline void Commit(uint64_t size) {
  asm volatile("" ::: "memory");
  TheControl().progress.cursor += size;
}

template <class Record>
void Append(const Record& record) {
  *At<Record>(kRecordsAddress + TheControl().progress.cursor) = record;
  Commit(sizeof record);
}

// A bad pointer faults here. The recorder then abandons the attempt, and the kernel answers EFAULT.
struct OwnMemory {
  template <class Type>
  Type Load(uint64_t address) const {
    return *At<const Type>(address);
  }
};

class SpanList {
 public:
  void push_back(const syscalls::Span& span) {
    if (size_ < spans_.size()) spans_[size_] = span;
    ++size_;
    total_capacity_ += span.capacity;
  }
  size_t size() const { return size_; }
  const syscalls::Span& operator[](size_t index) const { return spans_[index]; }
  bool overflowed() const { return size_ > spans_.size(); }
  uint64_t total_capacity() const { return total_capacity_; }

 private:
  std::array<syscalls::Span, 24> spans_;
  size_t size_ = 0;
  uint64_t total_capacity_ = 0;
};

struct Call {
  uint64_t number;
  Arguments arguments;
  uint64_t fingerprint;
};

inline OutputMark MarkOf(uint64_t descriptor) {
  const uint32_t number = descriptor;
  if (number == plugin::kDescriptor) return OutputMark::kMarks;
  return TheControl().output_marks[number < kMarkedDescriptors ? number : kMarkedDescriptors - 1];
}

// Whether the call can be made now without blocking unnoticed, and without an effect that only the
// recorder can follow. `size` is the most data that it may move.
bool MayBuffer(const Call& call, const syscalls::Behavior& behavior, uint64_t size);

bool IsReady(uint64_t descriptor, int16_t events);
// Whether a hunt wants the call traced.
bool IsOverridden(const Call& call);
// Needs Overrides::has_virtual_clock.
int64_t ReadVirtualClock();

// Whether the running thread is on another's kernel thread, and if so whether a SIGPIPE that is
// raised there would still stop it.
bool IsOnLentThread();
bool MayRaiseSigpipe();

// Whether no thread can be asleep on a private futex.
bool AreAllThreadsInTable();

// These may switch to another thread. This one then comes to its call again when it is resumed, or
// has taken its turn of the spin loop. The first three need Settings::may_switch, and the last is
// for a call that has been declined.
enum class YieldOutcome { kHasYielded, kIsAlone, kDeclined };
YieldOutcome Yield();
void ConsiderHandingOver(const Call& call);
void ConsiderLeavingSpin();
void ConsiderWaiting(const Call& call, const syscalls::Behavior& behavior);
// These two need Settings::may_switch. The second returns only if it cannot switch.
bool IsAnotherReady();
void GiveWay();

// These set `call_made` and the saved rax, or leave the call to the recorder or replayer.
void RecordCall(const Call& call);
bool ReadClock(const Call& call);  // For clock_gettime and gettimeofday. Says whether it has.
void ReadTimestamp(const Call& call);
void TakeSpinTurn(const Call& call);
void VisitProbe(const Call& call);
void DeferCall(const Call& call);
void ReplayCall(const Call& call);

inline uint64_t OutputOfClock(const Call& call) {
  return call.arguments[call.number == SYS_clock_gettime ? 1 : 0];
}

inline void SetTimestamp(uint64_t timestamp) {
  TheControl().saved.registers[kRax] = static_cast<uint32_t>(timestamp);
  TheControl().saved.registers[kRdx] = timestamp >> 32;
}

}  // namespace flakerec::preload
