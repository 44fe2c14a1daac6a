#include "recorder/replay/replay.h"

#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <map>
#include <set>
#include <system_error>
#include <utility>
#include <variant>

#include "recorder/replay/arrival.h"
#include "recorder/replay/divergence.h"
#include "recorder/replay/files.h"
#include "recorder/replay/memory.h"
#include "recorder/replay/process.h"
#include "recorder/replay/thread.h"
#include "recorder/syscalls/names.h"
#include "recorder/tracee/buffer_state.h"

namespace flakerec {
namespace {

// Lets the replayer wait for a stop with a deadline.
class ChildSignalBlock {
 public:
  ChildSignalBlock() {
    sigset_t child_signal;
    sigemptyset(&child_signal);
    sigaddset(&child_signal, SIGCHLD);
    sigprocmask(SIG_BLOCK, &child_signal, &old_mask_);
    const struct sigaction plain {};
    sigaction(SIGCHLD, &plain, &old_action_);
  }
  ChildSignalBlock(const ChildSignalBlock&) = delete;
  ChildSignalBlock& operator=(const ChildSignalBlock&) = delete;
  ~ChildSignalBlock() {
    sigaction(SIGCHLD, &old_action_, nullptr);
    sigprocmask(SIG_SETMASK, &old_mask_, nullptr);
  }

 private:
  sigset_t old_mask_{};
  struct sigaction old_action_ {};
};

// Each process and each mapped file takes a descriptor.
void RaiseDescriptorLimit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

// The replay loop: for each event, brings its thread there, applies its effects, and checks.
class Replayer {
 public:
  Replayer(TraceSource& trace, const OutputHandler& on_output)
      : on_output_(on_output), files_(trace) {}

  void Step(Event& event) {
    id_ = event.thread;
    run_milliseconds_ = event.run_milliseconds;
    std::visit([&](auto& body) { Reach(body); }, event.body);
    for (const Effect& effect : event.effects) {
      std::visit([&](const auto& change) { Do(change); }, effect);
    }
    if (event.memory) {
      process().hashes().Apply(*event.memory);
      CheckMemory(process());
    }
    if (std::holds_alternative<event::Exit>(event.body)) Remove(id_);
  }

 private:
  ReplayThread& Find(ThreadId id) {
    const auto found = threads_.find(id);
    if (found == threads_.end()) {
      throw UnusableTrace("the trace is damaged: thread " + std::to_string(Raw(id)) +
                          " is unknown");
    }
    return found->second;
  }
  ReplayThread& thread() { return Find(id_); }
  ReplayProcess& process() { return *thread().process; }

  // Gives the thread's vector registers to the CPU.
  void Load(ThreadId id) {
    ReplayProcess& host = *Find(id).process;
    if (host.loaded_thread == id) return;
    if (host.loaded_thread)
      Find(*host.loaded_thread).extended_state = host.tracee().ReadExtendedState();
    host.tracee().WriteExtendedState(Find(id).extended_state);
    host.loaded_thread = id;
  }

  void Remove(ThreadId id) {
    const auto found = threads_.find(id);
    if (found == threads_.end()) return;
    if (found->second.process->loaded_thread == id) found->second.process->loaded_thread.reset();
    threads_.erase(found);
  }

  template <class Place>
  void Arrive(const Place& place) {
    Load(id_);
    Arrival(thread(), run_milliseconds_, on_output_).At(place);
  }

  void Reach(const event::Exec& exec) {
    Remove(exec.former_thread);
    Remove(id_);
    auto created = ReplayProcess::CreateEmpty(stops_, files_);
    created->loaded_thread = id_;
    threads_[id_].process = std::move(created);
    threads_[id_].process_id = id_;
    if (!test_process_) test_process_ = id_;
  }
  void Reach(const event::Spawn& spawn) {
    Remove(id_);
    Load(spawn.parent);
    const ReplayThread& parent = Find(spawn.parent);
    ReplayThread child;
    child.process = spawn.shares_memory ? parent.process : parent.process->Fork();
    child.process_id = spawn.process;
    child.registers = parent.registers;
    child.extended_state = parent.process->tracee().ReadExtendedState();
    threads_[id_] = std::move(child);
  }
  void Reach(event::BufferedCalls& calls) { thread().buffered_calls = std::move(calls.records); }
  void Reach(const event::SyscallEntry& entry) {
    Arrive(entry);
    if (entry.registers[Register::kRax] == SYS_exit_group)
      thread().exit_code = entry.registers.argument(0) & 0xff;
  }
  void Reach(const event::Exit& exit) {
    if (!thread().buffered_calls.empty())
      throw Diverged("the thread exits before its buffered calls");
    // SIGKILL may still overtake it.
    if (thread().exit_code && WIFEXITED(exit.wait_status) &&
        *thread().exit_code != WEXITSTATUS(exit.wait_status)) {
      throw Diverged("the exit code", WEXITSTATUS(exit.wait_status), *thread().exit_code);
    }
    if (thread().process_id == test_process_) test_statuses_.insert(exit.wait_status);
  }
  void Reach(const event::End& end) {
    if (end.reason == event::EndReason::kTestEnded && !test_statuses_.contains(end.wait_status)) {
      throw Diverged("no thread of the test has ended with the recorded status, " +
                     Hex(end.wait_status));
    }
  }
  void Reach(const event::SyscallExit& exit) {
    const uint64_t entered = thread().registers[Register::kRax];
    if (entered != exit.number) {
      throw Diverged("the thread is in " + SyscallName(entered) +
                     ", but the recording has it return from " + SyscallName(exit.number));
    }
    thread().registers = RegistersAfterSyscall(thread().registers, exit.result);
  }
  void Reach(const event::Instruction& instruction) { Arrive(instruction); }
  void Reach(const event::Fault& fault) { Arrive(fault); }
  void Reach(const event::Interruption& interruption) {
    std::visit([&](const auto& point) { Arrive(point); }, interruption.point);
  }
  // The thread is there already.
  template <class Body>
  void Reach(const Body& /*body*/) {}

  void Do(const effect::SetRegisters& set) { thread().registers = set.registers; }
  void Do(const effect::SetVectorRegisters& set) {
    Load(id_);
    process().tracee().WriteVectorRegisters(set.registers);
  }
  void Do(const effect::Map& map) { Apply(process(), files_, map); }
  void Do(const effect::CreateFile& create) { files_.Apply(create); }
  void Do(const effect::WriteFile& write) { files_.Apply(write); }
  void Do(const effect::ResizeFile& resize) { files_.Apply(resize); }
  void Do(const effect::CloseFile& close) { files_.Apply(close); }
  void Do(const effect::Output& output) {
    if (!output.source.is_null())
      ComparePrinted(process().memory(), output.source, output.bytes, "");
    on_output_(output.stream, output.bytes);
  }
  template <class MemoryEffect>
  void Do(const MemoryEffect& change) {
    Apply(process(), change);
  }

  const OutputHandler& on_output_;
  ChildSignalBlock child_signal_block_;
  StopQueue stops_;
  ReplayFiles files_;
  std::map<ThreadId, ReplayThread> threads_;
  std::optional<ThreadId> test_process_;
  std::set<int> test_statuses_;
  ThreadId id_{};
  uint64_t run_milliseconds_ = 0;
};

}  // namespace

ReplayResult Replay(TraceSource& trace, const OutputHandler& on_output,
                    const std::function<void(EventNumber)>& on_event) {
  RaiseDescriptorLimit();
  Replayer replayer(trace, on_output);
  ReplayResult result;
  while (std::optional<Event> event = trace.Next()) {
    try {
      replayer.Step(*event);
    } catch (const Diverged& divergence) {
      result.divergence = {EventNumber{result.events + 1}, event->thread, divergence.what()};
      break;
    } catch (const std::system_error& error) {
      // The kernel's answers to impossible registers and sizes.
      const int code = error.code().value();
      if (code != EIO && code != EINVAL && code != EFBIG) throw;
      throw UnusableTrace("the trace is damaged at event " + std::to_string(result.events + 1) +
                          ": " + error.what());
    }
    ++result.events;
    if (on_event) on_event(EventNumber{result.events});
    if (event->memory) ++result.memory_checks;
    if (const auto* end = std::get_if<event::End>(&event->body)) {
      result.end = *end;
      break;
    }
  }
  return result;
}

}  // namespace flakerec
