#pragma once

#include <csignal>
#include <map>
#include <optional>
#include <set>
#include <utility>
#include <vector>

#include "recorder/os/signal_block.h"
#include "recorder/replay/event_runner.h"
#include "recorder/replay/files.h"
#include "recorder/replay/limits.h"
#include "recorder/replay/sandbox.h"
#include "recorder/replay/thread.h"

namespace flakerec {

// What a replay and all of its copies share. While it lives, it reaps every child of this process.
class ReplayContext {
 public:
  // Only the stored files are read from `trace`.
  ReplayContext(TraceSource& trace, OutputHandler on_output);
  ReplayContext(const ReplayContext&) = delete;
  ReplayContext& operator=(const ReplayContext&) = delete;
  ~ReplayContext();

 private:
  friend class HeldOutput;
  friend class Replayer;

  TraceSource& trace_;
  OutputHandler on_output_;
  ReplayLimit time_limit_ = ReplayLimit::Seconds();
  std::optional<Sandbox> sandbox_;
  SignalBlock child_signal_{SIGCHLD};  // So that a wait for a stop can have a deadline.
  struct sigaction old_child_action_ {};
};

// Keeps back the output of a run that may be undone. What is not released is dropped.
class HeldOutput {
 public:
  explicit HeldOutput(ReplayContext& context);
  HeldOutput(const HeldOutput&) = delete;
  HeldOutput& operator=(const HeldOutput&) = delete;
  ~HeldOutput() { context_.on_output_ = std::move(handler_); }

  void Release();

 private:
  ReplayContext& context_;
  OutputHandler handler_;
  std::vector<std::pair<Stream, Bytes>> held_;
};

// The replayed processes. For each event, an EventRunner runs the thread to where the event was
// recorded, and compares its registers. The event's effects then stand in for the kernel, so
// nothing here knows what a syscall does. Each address space is one ReplayProcess in the Sandbox,
// in which its ReplayThreads swap registers. Throws Diverged or UnusableTrace.
class Replayer {
 public:
  explicit Replayer(ReplayContext& context) : context_(context), files_(context.trace_) {}
  // Forks every process. The files stay shared, which ReplayFile explains.
  Replayer(const Replayer& other);
  Replayer& operator=(const Replayer&) = delete;
  ~Replayer() = default;

  void Step(const Event& event);
  // The same in two halves, for an event that HasPlace. In between, the caller completes the run.
  EventRunner BeginEvent(const Event& event);
  void FinishEvent(const Event& event);
  // False for one that BeginEvent would refuse as too long.
  bool MayRun(const Event& event) const {
    return event.run_milliseconds / 1000 <= context_.time_limit_.value();
  }

  const std::map<ThreadId, ReplayThread>& threads() const { return threads_; }
  ReplayThread& Find(ThreadId id);
  const ReplayFiles& files() const { return files_; }
  ReplayContext& context() const { return context_; }
  const OutputHandler& on_output() const { return context_.on_output_; }

  // Gives the thread's vector registers to the CPU.
  void Load(ThreadId id);

 private:
  ReplayThread& thread() { return Find(id_); }
  ReplayProcess& process() { return *thread().process; }
  void Remove(ThreadId id);

  void Note(const event::Exec& exec);
  void Note(const event::Spawn& spawn);
  void Note(const event::BufferedCalls& calls) { thread().buffered_calls = calls.records; }
  void Note(const event::SyscallEntry& entry);
  void Note(const event::SyscallExit& exit);
  void Note(const event::Exit& exit);
  void Note(const event::End& end);
  template <class Body>
  void Note(const Body& /*body*/) {}

  void Do(const Effect& effect);

  ReplayContext& context_;
  ReplayFiles files_;
  std::map<ThreadId, ReplayThread> threads_;
  std::optional<ThreadId> test_process_;
  std::set<int> test_statuses_;
  ThreadId id_{};
};

}  // namespace flakerec
