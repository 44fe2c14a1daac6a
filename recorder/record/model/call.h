#pragma once

#include <sys/syscall.h>

#include <vector>

#include "recorder/os/clock.h"
#include "recorder/point/page_hashes.h"
#include "recorder/record/model/call_outputs.h"
#include "recorder/syscalls/kernel_types.h"

namespace flakerec {

// A traced syscall, from its entry until its exit has been recorded.
struct Call {
  // The stop at which the recorder learnt of it.
  enum class Origin { kSeccompStop, kEntryStop, kTrap };

  bool is_exec() const { return number == SYS_execve || number == SYS_execveat; }
  // The recorder has made a call of its own in the thread, for which the kernel has dropped this.
  void NoteInjection() {
    origin = Origin::kTrap;
    must_reissue = true;
  }

  uint64_t number = 0;
  syscalls::Arguments arguments{};
  Registers entry;  // The program's, at its syscall instruction.
  const syscalls::Behavior* behavior = nullptr;
  Origin origin = Origin::kSeccompStop;
  Nanoseconds started_at = 0;

  // What the kernel gets instead, and the result if it does not get the call at all.
  syscalls::Arguments kernel_arguments{};
  std::optional<uint64_t> most_bytes;  // Of a call that reads into several pieces.
  std::optional<int64_t> emulated_result;
  std::vector<AddressRange> emulated_writes;
  bool must_reissue = false;           // The kernel has dropped the program's own attempt.
  bool blocks = false;                 // Other threads run meanwhile.
  bool has_unrecorded_result = false;  // The kernel has had it, and its effects are not in yet.
  bool is_seen_asleep = false;
  bool awaits_detach = false;  // Of another thread.
  bool masks_ignored_signals = false;
  // Under virtual time. The kernel then gets no timeout, until the recorder says that it has
  // expired.
  std::optional<Nanoseconds> deadline;
  bool has_expired = false;

  CallOutputs outputs;
  AddressRange scratch;
  std::optional<PageHashes> memory_before;  // For Trait::kCompared.
  int64_t interrupted_result = 0;           // The kernel's restart code, once it has given one.
  int64_t transferred = 0;                  // Before it was interrupted.

  // Noted at the entry, as the call may overwrite or close them.
  std::optional<kernel::SignalAction> new_action;
  kernel::CloneArguments clone{};
  std::optional<Stream> stream;
  std::optional<ThreadId> remote_target;  // Whose memory it writes.
  std::optional<uint64_t> read_offset;    // Of a read that may be cloned.
};

constexpr bool IsSpawning(uint64_t number) {
  return number == SYS_clone || number == SYS_clone3 || number == SYS_fork || number == SYS_vfork;
}
// In the form of `clone3`, whichever call it is.
kernel::CloneArguments ReadCloneArguments(const Memory& memory, const Call& call);

uint64_t MessageFlags(const Call& call);  // Zero if it takes none.
// For a call on the descriptor in its first argument: whether it blocks until that is ready.
bool WaitsForDescriptor(ThreadId thread, const Call& call);

// With such a call, an event loop waits for its next input, timer or signal.
bool AwaitsEvents(const Call& call);
bool ReadsClock(const Call& call);  // Other than one of CPU time.
std::optional<Address> FutexWokenBy(const Call& call);
std::optional<Address> FutexWaitedOn(const Call& call);

}  // namespace flakerec
