#pragma once

#include <csignal>
#include <deque>
#include <optional>

#include "recorder/os/clock.h"
#include "traces_schema/ids.h"

namespace flakerec {

// One report from `waitpid` about a thread that is attached with PTRACE_SEIZE.
struct Stop {
  enum class Kind {
    kDead,
    kExiting,    // Its memory is still there.
    kSyscall,    // Entry or exit.
    kSeccomp,    // Entry.
    kSignal,     // About to be delivered.
    kGroupStop,  // Job control has stopped its process.
    kInterrupt,  // PTRACE_INTERRUPT, SIGCONT, or a new thread's first stop.
    kSpawn,
    kExec,
  };

  ThreadId thread{};
  int status = 0;

  Kind kind() const;
  int signal() const;
};

// The reports from all children and tracees of this process.
class StopQueue {
 public:
  // In the order in which they were found, so that busy threads cannot starve the others. It finds
  // new ones only after Await, and needs SIGCHLD to be blocked.
  std::optional<Stop> Poll();

  // Waits for a report, `deadline`, or one of the blocked `signals`, which it returns.
  std::optional<siginfo_t> Await(sigset_t signals, std::optional<Nanoseconds> deadline);

  // Reports about other threads are kept for later. Waiting on all of them matters: a dead leader
  // is only reported once its other threads have been reaped. If it is dead, and they wait for us,
  // the result is nothing.
  std::optional<Stop> WaitFor(ThreadId thread);

  // The same, but gives up at `deadline`. SIGCHLD must be blocked.
  std::optional<Stop> WaitFor(ThreadId thread, Nanoseconds deadline);

  // All that Poll has yet to return.
  const std::deque<Stop>& Unhandled();

  void PutBack(const Stop& stop) { kept_.push_front(stop); }

  // Of all reports so far.
  uint64_t count() const { return count_; }

 private:
  std::optional<Stop> Reap(int flags);
  std::optional<Stop> TakeKept(ThreadId thread);

  std::deque<Stop> kept_;
  bool may_have_more_ = true;
  uint64_t count_ = 0;
};

// Takes one of the blocked `signals`, or nothing at `deadline`.
std::optional<siginfo_t> AwaitSignal(const sigset_t& signals, std::optional<Nanoseconds> deadline);

}  // namespace flakerec
