#pragma once

#include <map>
#include <memory>

#include "recorder/os/proc.h"
#include "recorder/os/stops.h"
#include "recorder/record/model/address_space.h"
#include "recorder/record/model/call.h"
#include "recorder/record/model/phase.h"
#include "recorder/record/model/signal_actions.h"
#include "recorder/tracee/tracee.h"
#include "recorder/x86/kernel_abi.h"

namespace flakerec {

struct Group;

// Only the kernel may send a signal as ITIMER_REAL does. The recorder's stand-in comes as if from a
// POSIX timer with this id.
inline constexpr int kIntervalTimerId = -1;

// What the threads of a process have in common, apart from memory. A fork copies it.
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
  std::map<int, bool> timers;  // Those that it has ever set, and whether it has left them running.
  // Its latest descriptor for a /proc/ID/status or comm, whose reads and close are traced.
  std::optional<int> status_descriptor;
  CodePatches unrecorded_patches;  // What an unrecorded program has inherited from a recorded one.
};

// How far the recorder is with letting a thread go.
enum class Detach { kNone, kWanted, kReady, kDone, kImpossible };

// One thread of the test. Its public fields are what several folders share. ThreadDriver owns its
// phase and Turns its turn, and what concerns a single file is attached by that file.
class Task : public Attachments {
 public:
  Task(ThreadId id, StopQueue& stops) : tracee(id, stops) {}

  ThreadId id() const { return tracee.id(); }
  bool is_leader() const { return id() == process->id; }
  const Memory& memory() const { return space->memory; }
  char scheduler_state() const { return state_reader_.Read(id()); }
  bool HasFallenAsleep() const { return state_reader_.HasFallenAsleep(id()); }
  bool IsIn(uint64_t syscall) const { return call && call->number == syscall; }

  Phase phase() const { return phase_; }
  bool is_ending() const { return phase_ == Phase::kKilled || phase_ == Phase::kExited; }
  bool was_killed_running() const { return was_killed_running_; }
  // It is at a stop that is to be handled in its turn.
  bool is_parked() const { return is_parked_; }

  // Null once it has exited.
  const std::shared_ptr<Group>& group() const { return turn_.group; }
  bool has_turn() const { return turn_.is_held; }

  // As it was last resumed from a recorded place.
  const Registers& started_with() const { return started_with_; }
  Nanoseconds started_at() const { return started_at_; }
  // Another thread has run it since then, and it is at no recorded place.
  void NoteRunBy(const Task& lender) { started_at_ = lender.started_at_; }
  uint64_t MillisecondsRunning() const { return (Now() - started_at_) / kMillisecond; }
  // Whether it has run no instruction since MarkUnmoved.
  bool IsUnmoved() { return tracee.syscall_number() == arch::kUnmovedMark; }
  void MarkUnmoved() {
    started_with_ = tracee.registers();
    tracee.set_syscall_number(arch::kUnmovedMark);
  }

  // Asks a running thread to stop. Any stop answers that, so the report may never come.
  void Interrupt() {
    if (!interrupted_at_) interrupted_at_ = Now();
    tracee.Interrupt();
  }
  // Of the first request that is still unanswered.
  std::optional<Nanoseconds> interrupted_at() const { return interrupted_at_; }
  void NoteInterruptAnswered() { interrupted_at_.reset(); }

  Tracee tracee;
  std::shared_ptr<Process> process;
  // Null for a program that we cannot record, which just runs.
  std::shared_ptr<AddressSpace> space;
  std::shared_ptr<OutputDescriptors> outputs;
  // Its id in the trace, which lags behind the kernel's in the middle of an exec.
  std::optional<ThreadId> recorded_as;
  std::optional<Call> call;
  uint64_t blocked_signals = 0;    // As of its last event.
  bool has_unread_calls = false;   // The buffer may hold calls that are not in the trace yet.
  bool was_switched_out = false;   // Since its rseq area was last brought up to date.
  bool traps_instructions = true;  // The kernel traps those whose results vary, as far as it can.
  bool traps_timestamps = false;   // Of those, the CPU's timestamp is trapped only where needed.
  Detach detach = Detach::kNone;

 private:
  friend class ThreadDriver;
  friend class Turns;

  struct Turn {
    std::shared_ptr<Group> group;
    bool is_held = false;
    bool is_wanted = false;
    bool is_suspended = false;
    bool has_used_slice = false;
  };

  Phase phase_ = Phase::kNew;
  bool was_killed_running_ = false;
  bool is_parked_ = false;
  Stop latest_stop_;
  Turn turn_;
  Registers started_with_;
  Nanoseconds started_at_ = 0;
  std::optional<Nanoseconds> interrupted_at_;
  mutable SchedulerStateReader state_reader_;
};

}  // namespace flakerec
