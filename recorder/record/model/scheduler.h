#pragma once

#include <csignal>
#include <memory>

#include "recorder/record/model/next.h"
#include "recorder/record/model/task.h"

namespace flakerec {

struct Group;

// What decides who runs after a traced call.
struct EndedCall {
  uint64_t number = 0;
  syscalls::Topic topic = syscalls::Topic::kPlain;
  int64_t result = 0;
  bool has_waited = false;
  bool has_read_clock = false;
  std::optional<Address> woken;  // A futex.
};

// All that the recorder tells or asks whatever decides which thread runs, and for how long. There
// are two: PlainScheduler in schedule/, and ChaosScheduler in chaos/. No other code knows which it
// is talking to. Like a handler, a scheduler never resumes a thread, but answers with a Next.
class Scheduler {
 public:
  virtual ~Scheduler() = default;

  // A thread's life. `cleared_word` is the futex on which the kernel has announced the exit.
  virtual void OnSpawn(Task& parent, Task& child, uint64_t clone_flags) = 0;
  virtual void OnExit(Task& /*task*/, Address /*cleared_word*/) {}
  // Recording has stopped, and the thread is to run in parallel with the others.
  virtual void OnNativeRun(Task& task) = 0;

  // Turns, in the order in which a thread meets these.
  virtual void OnQueued(Task& /*task*/) {}
  virtual void BeforePicking() {}
  struct Choice {
    std::optional<ThreadId> thread;
    Nanoseconds wait_until = 0;  // If there is none. By the test's clock.
  };
  // Takes the thread out of `group.waiting`, which is not empty.
  virtual Choice Pick(Group& group) = 0;
  virtual void OnTurn(Task& /*task*/, bool /*continues_slice*/) {}
  // It is about to run from a recorded place. At the first, calls can still be injected.
  virtual void BeforeResume(Task& /*task*/) {}
  virtual void OnResume(Task& task, bool takes_signal) = 0;
  // Others have waited long enough for it. The thread is not stopped.
  virtual Next OnSliceOver(Task& task, bool was_over) = 0;
  // It has stopped for an interrupt, and so can be preempted.
  virtual Next OnInterrupt(Task& task, bool must_stop) = 0;
  // It seems to be waiting for another thread, without blocking.
  virtual void OnSpinning(Task& /*task*/) {}
  // It has trapped in a loop that is known to be such a wait.
  virtual void OnLearntSpin(Task& /*task*/) {}
  virtual void OnYield(Task& task) = 0;

  // Traced calls, likewise. A thread whose call is put off gives way before it, with no entry in
  // the trace, and comes to it again.
  virtual bool PutsOffCall(Task& /*task*/, const Call& /*call*/) { return false; }
  // An answer keeps the call from the kernel for now.
  virtual std::optional<Next> OnCallEntry(Task& /*task*/, Call& /*call*/) { return std::nullopt; }
  // Before its outputs are recorded, which may thus be changed.
  virtual void OnCallExit(Task& /*task*/, Call& /*call*/, int64_t /*result*/) {}
  virtual Next AfterCall(Task& task, const EndedCall& call) = 0;

  // Breakpoints of the scheduler's own. There is no answer to a fault that is not one of them.
  virtual std::optional<Next> OnFault(Task& /*task*/, const siginfo_t& /*fault*/) { return {}; }
  // Takes them out, before the recorder reads, runs or patches the program's code.
  virtual void UncoverCode(Task& /*task*/) {}

  // What may happen with no stop, and so unseen by the scheduler.
  virtual void ConfigureBuffer(const Task& task, preload::Settings& settings) const = 0;
  virtual bool MayBuffer(uint64_t /*syscall*/) const { return true; }
  // Whether a loop that only waits may be patched to stop its thread.
  virtual bool MayTrapSpins() const { return false; }
  // Whether a seed must have the same effect whatever earlier runs have left in the cache.
  virtual bool is_repeatable() const { return false; }
  // How many preemptions may be spent at once on looking for races.
  virtual int short_slices() const = 0;

  // Before the loop hands out turns. An answer takes this one's place for the rest of the run.
  virtual std::unique_ptr<Scheduler> Successor() { return nullptr; }
  // When the loop is about to sleep. It may bring `wake_at` forward, to look again.
  virtual bool IsDeadlocked(std::optional<Nanoseconds>& /*wake_at*/) { return false; }
};

}  // namespace flakerec
