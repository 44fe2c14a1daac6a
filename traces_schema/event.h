#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "traces_schema/address.h"
#include "traces_schema/effect.h"
#include "traces_schema/execution_point.h"
#include "traces_schema/ids.h"
#include "traces_schema/registers.h"

// A trace is a list of events, in the one order in which the recorder ran the threads. An event
// names a thread, the place that it runs to (the body), and what the kernel or the recorder then
// did to its process (the effects). Whatever a thread computes between events is not recorded:
// replay runs it again.
//
// These structs are all that passes from recording to replay. field_tags.h gives each member its
// place in the file.
namespace flakerec {

enum class TrappedInstruction : uint8_t {
  kRdtsc,
  kRdtscp,
  kCpuid,
  kXgetbv,
  kRdrand,
  kRdseed,
  kRdpid,
  kSpin,  // A turn of a loop that only waits. Its result is only where the thread goes on.
};

// Registers in events are the program's own view: they never point into the recorder's stubs.
namespace event {

// The thread starts a new program in an empty address space, which the effects fill. It was
// `former_thread` until now; the two differ when a thread other than the leader calls `execve`.
struct Exec {
  std::string path;
  ThreadId former_thread{};
  bool operator==(const Exec&) const = default;
};

// The event's thread is new. It starts as a copy of `parent`.
struct Spawn {
  ThreadId parent{};
  ThreadId process{};
  bool shares_memory = false;
  bool operator==(const Spawn&) const = default;
};

// The syscalls that the thread makes without a stop on its way to its next event, in the format of
// `preload/call_record.h`.
struct BufferedCalls {
  Bytes records;
  bool operator==(const BufferedCalls&) const = default;
};

// The thread runs to a syscall. The number is in rax, and rip is the `syscall` instruction.
struct SyscallEntry {
  Registers registers;
  bool operator==(const SyscallEntry&) const = default;
};

// The thread's syscall returns.
struct SyscallExit {
  uint64_t number = 0;
  int64_t result = 0;
  bool operator==(const SyscallExit&) const = default;
};

// The thread runs to an instruction whose result the recorder supplied.
struct Instruction {
  TrappedInstruction instruction = TrappedInstruction::kRdtsc;
  Registers registers;
  bool operator==(const Instruction&) const = default;
};

// The thread runs until an instruction raises `signal`.
struct Fault {
  int32_t signal = 0;
  int32_t code = 0;
  Address address;
  Registers registers;
  bool operator==(const Fault&) const = default;
};

// The thread runs to `point`, where a signal arrived or the recorder stopped it.
struct Interruption {
  ExecutionPoint point;
  bool operator==(const Interruption&) const = default;
};

// The thread takes a signal where it stands. The effects enter the handler; with none, it is fatal.
struct Signal {
  int32_t signal = 0;
  int32_t code = 0;
  bool handled = false;
  bool operator==(const Signal&) const = default;
};

// Only effects: the first part of a long list, or a change that the recorder made between events.
struct Change {
  bool operator==(const Change&) const = default;
};

// The thread is gone, after the effects. `wait_status` is as `waitpid` gives it.
struct Exit {
  int32_t wait_status = 0;
  bool operator==(const Exit&) const = default;
};

enum class EndReason : uint8_t {
  kTestEnded,         // The test's first process is gone.
  kTestStopped,       // The wrapper stopped the test, at a timeout.
  kRecordingStopped,  // The test ran on unrecorded.
};

// The last event of every trace that is not torn.
struct End {
  EndReason reason = EndReason::kTestEnded;
  int32_t wait_status = 0;  // Of the first process, for kTestEnded.
  bool operator==(const End&) const = default;
};

}  // namespace event

using EventBody =
    std::variant<event::Exec, event::Spawn, event::BufferedCalls, event::SyscallEntry,
                 event::SyscallExit, event::Instruction, event::Fault, event::Interruption,
                 event::Signal, event::Change, event::Exit, event::End>;

// Replay brings the thread to the place that `body` names, applies `effects` in order, and then
// checks `memory`.
struct Event {
  ThreadId thread{};
  EventBody body;
  std::vector<Effect> effects;
  std::optional<MemoryDigest> memory;  // Only in checking mode.
  // At most how long the thread ran to get here, so that a replay that has gone astray can give up.
  uint64_t run_milliseconds = 0;
  bool operator==(const Event&) const = default;
};

}  // namespace flakerec
