#pragma once

#include <csignal>
#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <vector>

#include "recorder/os/clock.h"
#include "recorder/os/stops.h"
#include "recorder/point/branch_counter.h"
#include "recorder/point/idle_loop.h"
#include "recorder/point/page_hashes.h"
#include "recorder/record/address_space.h"
#include "recorder/record/buffer_link.h"
#include "recorder/record/call_outputs.h"
#include "recorder/record/signal_actions.h"
#include "recorder/syscalls/behavior.h"
#include "recorder/tracee/tracee.h"
#include "traces_schema/registers.h"

namespace flakerec {

struct Group;

struct Process {
  ThreadId id{};
  std::shared_ptr<SignalActions> actions = std::make_shared<SignalActions>();
  // It has a seccomp filter of its own, whose answers only a stop at every syscall can see.
  bool has_own_filter = false;
  bool has_recorders_filter = false;  // Only where there is no syscall dispatch.
  // It aims timers or queued signals at threads, and these look like ones for the whole process.
  bool signals_threads = false;
  // When a signal, or the recorder, may last have woken one of its threads.
  Nanoseconds woken_at = 0;
  // What the test has asked for. The process stays dumpable, or we could not open its memory.
  bool is_dumpable = true;
  bool has_set_timer = false;
  // Its latest descriptor for a /proc/ID/status or comm, whose reads and close are traced.
  std::optional<int> status_descriptor;
};

// A word that the kernel writes as a thread exits, or leaves its memory for an exec.
struct LastWord {
  Address address;
  uint32_t value;
};

// A traced syscall, from its entry until its exit has been recorded.
struct Call {
  // The stop at which the recorder learnt of it.
  enum class Origin { kSeccompStop, kEntryStop, kTrap };

  uint64_t number = 0;
  syscalls::Arguments arguments{};
  Registers entry;  // The program's, at its `syscall` instruction.
  const syscalls::Behavior* behavior = nullptr;
  Origin origin = Origin::kSeccompStop;
  Nanoseconds started_at = 0;

  // What the kernel gets instead, and the result if it does not get the call at all.
  syscalls::Arguments kernel_arguments{};
  std::optional<int64_t> emulated_result;
  std::vector<AddressRange> emulated_writes;
  bool must_reissue = false;
  bool blocks = false;
  bool has_unrecorded_result = false;  // The kernel has had it, and its effects are not in yet.
  bool is_seen_asleep = false;
  bool awaits_detach = false;
  bool lingers = false;
  bool masks_ignored_signals = false;

  CallOutputs outputs;
  AddressRange scratch;
  std::optional<PageHashes> memory_before;  // For Trait::kCompared.
  int64_t interrupted_result = 0;
  int64_t transferred = 0;  // Before it was interrupted.

  // Noted at the entry, as the call may overwrite or close them.
  std::optional<kernel::SignalAction> new_action;
  kernel::CloneArguments clone{};
  std::vector<LastWord> last_words;  // Of an exec.
  std::optional<Stream> stream;
  std::optional<ThreadId> remote_target;  // Whose memory it writes.
  std::optional<uint64_t> read_offset;    // Of a read that may be cloned.
};

struct RestartableSequences {
  Address area;
  uint32_t size = 0;
  uint32_t signature = 0;
  uint32_t cpu = 0;  // As the thread was last told.
};

struct SplitUpdate {
  Address instruction;
  effect::WriteMemory loaded;
};

// One thread of the test.
struct Task {
  enum class Phase {
    kStopped,       // At a recorded place, with the program's own registers.
    kRunning,       // In the program's code, or the buffer's.
    kEnteringCall,  // Its entry is recorded, but the call must wait before it goes to the kernel.
    kInCall,
    kRestarting,  // Its call was interrupted, and will run again unless a handler does.
    kJobStopped,
    kKilled,
    kExited,  // Its exit is recorded, and only the report of its death is to come.
  };

  Task(ThreadId id, StopQueue& stops) : tracee(id, stops) {}

  ThreadId id() const { return tracee.id(); }
  bool is_leader() const { return id() == process->id; }
  bool is_ending() const { return phase == Phase::kKilled || phase == Phase::kExited; }
  const Memory& memory() const { return space->memory; }
  uint64_t MillisecondsRunning() const { return (Now() - started_at) / kMillisecond; }

  Tracee tracee;
  Phase phase = Phase::kRunning;
  std::shared_ptr<Process> process;
  // Null for a program that we cannot record, which just runs.
  std::shared_ptr<AddressSpace> space;
  CodePatches unrecorded_patches;  // What such a program has inherited from a recorded one.
  std::shared_ptr<OutputDescriptors> outputs;
  // Its id in the trace, which lags behind the kernel's in the middle of an exec.
  std::optional<ThreadId> recorded_as;

  std::shared_ptr<Group> group;
  bool has_turn = false;
  bool wants_turn = false;
  bool has_used_slice = false;  // That is why it waits, and not because it has just woken.
  bool kept_turn_for_signal = false;
  std::optional<Stop> parked;  // A stop that is to be handled in its turn.

  std::optional<Call> call;
  Registers started_with;
  Nanoseconds started_at = 0;
  Nanoseconds interrupted_run = 0;  // The `started_at` of the last that a short slice spared.
  bool has_unread_calls = false;
  bool trace_next_call = false;
  bool interrupt_sent = false;
  Nanoseconds interrupt_sent_at = 0;  // The first that is still unanswered.
  bool was_killed_running = false;
  bool has_last_output = false;
  // The registers at its last preemption, by which a thread that only spins is known.
  Registers preempted_with;
  VectorRegisters preempted_with_vectors;

  std::unique_ptr<BranchCounter> branches;  // Null without a clock that counts them.

  Nanoseconds last_waited_at = 0;  // On a futex.
  int quick_waits = 0;
  Nanoseconds last_woke_at = 0;
  // Above zero if it has lately run for long between two waits, or has never waited.
  int long_run_credit = 1;

  bool is_due_for_loop_check = false;
  std::optional<IdleLoop> idle_loop;  // As of the latest check, if it has made no call since.

  bool seeks_free_lock = false;  // At its next interrupt.
  std::optional<SplitUpdate> split_update;

  // Under --chaos.
  enum class Frames { kNone, kOwn, kShared };
  Frames unexplored_frames = Frames::kNone;
  std::optional<Address> stack_lent_from;  // It may have given a new thread pointers above here.
  std::optional<Address> has_seen_probe_at;
  // Hits in a row that found no new state. It outlasts a leg, which a rival may end after each hit.
  int stale_hits = 0;
  std::vector<Address> recent_locks;
  Nanoseconds cpu_time_at_slice = 0;
  bool continues_slice = false;

  uint64_t blocked_signals = 0;
  std::deque<siginfo_t> forwarded_signals;
  std::optional<siginfo_t> held_signal;
  bool held_signal_came_first = false;  // It must be delivered ahead of the thread's next call.
  Nanoseconds held_until = 0;
  std::optional<uint64_t> mask_before_holding;  // Until its next stop.
  bool has_left_timer_handler = false;          // And has made no call since.
  Nanoseconds timer_delivery_cost = 0;          // Zero if the last signal was no timer's.
  Nanoseconds timers_quiet_until = 0;
  std::optional<Nanoseconds> in_timer_handler_since;
  int ticks_not_to_hold = 0;
  std::optional<ThreadId> renaming;  // The thread whose /proc/ID/comm it has open.
  Address cleared_at_exit;
  Address robust_list;
  std::optional<RestartableSequences> rseq;
  bool was_switched_out = false;  // Since its rseq area was last brought up to date.

  // The thread of the test that has attached to this one with an emulated ptrace.
  std::optional<ThreadId> debugger;
  bool debugger_has_waited = false;
  bool has_asked_for_tracer = false;

  bool has_dispatch = false;
  bool traps_instructions = true;  // The kernel does: rdtsc, and cpuid where it can.
  enum class Detach { kNone, kWanted, kReady, kDone, kImpossible };
  Detach detach = Detach::kNone;
  Nanoseconds ready_since = 0;
  // The code with which its call was interrupted, before that was taken back for a detach.
  std::optional<int64_t> restart_code;
};

}  // namespace flakerec
