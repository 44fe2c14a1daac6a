#include "recorder/replay/replayer.h"

#include <sys/syscall.h>
#include <sys/wait.h>

#include <type_traits>
#include <utility>
#include <variant>

#include "recorder/replay/divergence.h"
#include "recorder/replay/memory.h"
#include "recorder/syscalls/names.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/x86/abi.h"

namespace flakerec {

namespace {

// A new stack holds the count of arguments, two lists that end in null, and then this.
Bytes ReadAuxiliaryVector(const ReplayThread& thread) {
  constexpr uint64_t kWord = sizeof(uint64_t);
  const Memory& memory = thread.process->memory();
  Address start = thread.registers.sp() + kWord;
  // Linux allows 6 MB for arguments and environment.
  const Address limit = start + (8 << 20);
  for (int lists = 0; lists < 2 && start != limit; start += kWord)
    lists += memory.Load<uint64_t>(start) == 0 ? 1 : 0;
  uint64_t size = 0;
  while (size < kPageSize && memory.Load<uint64_t>(start + size) != 0) size += 2 * kWord;
  return memory.Read({start, size + 2 * kWord});
}

}  // namespace

ReplayContext::ReplayContext(TraceSource& trace, OutputHandler on_output)
    : trace_(trace), on_output_(std::move(on_output)) {
  sandbox_.emplace();
  const struct sigaction plain {};
  sigaction(SIGCHLD, &plain, &old_child_action_);
  RaiseDescriptorLimit();
}

ReplayContext::~ReplayContext() {
  sandbox_.reset();
  sigaction(SIGCHLD, &old_child_action_, nullptr);
}

HeldOutput::HeldOutput(ReplayContext& context) : context_(context) {
  handler_ =
      std::exchange(context.on_output_, [this](Stream stream, std::span<const uint8_t> bytes) {
        held_.emplace_back(stream, Bytes(bytes.begin(), bytes.end()));
      });
}

void HeldOutput::Release() {
  for (const auto& [stream, bytes] : std::exchange(held_, {})) handler_(stream, bytes);
}

Replayer::Replayer(const Replayer& other)
    : context_(other.context_),
      files_(other.files_),
      threads_(other.threads_),
      test_process_(other.test_process_),
      test_statuses_(other.test_statuses_) {
  std::map<const ReplayProcess*, std::shared_ptr<ReplayProcess>> copies;
  for (auto& [id, copied] : threads_) {
    std::shared_ptr<ReplayProcess>& copy = copies[copied.process.get()];
    if (!copy) copy = copied.process->Clone(files_);
    copied.process = copy;
  }
}

void Replayer::Step(const Event& event) {
  if (HasPlace(event.body)) BeginEvent(event).Complete();
  FinishEvent(event);
}

EventRunner Replayer::BeginEvent(const Event& event) {
  if (!MayRun(event)) throw UnusableTrace(context_.time_limit_.Refusal());
  Load(event.thread);
  ReplayThread& running = Find(event.thread);
  // Before the program's first instruction, which may change it.
  if (running.process->auxiliary_vector.empty())
    running.process->auxiliary_vector = ReadAuxiliaryVector(running);
  return {running, event, context_.on_output_};
}

void Replayer::FinishEvent(const Event& event) {
  id_ = event.thread;
  std::visit([&](const auto& body) { Note(body); }, event.body);
  for (const Effect& effect : event.effects) Do(effect);
  if (event.memory) {
    process().hashes().Apply(*event.memory);
    CheckMemory(process());
  }
  if (std::holds_alternative<event::Exit>(event.body)) Remove(id_);
}

ReplayThread& Replayer::Find(ThreadId id) {
  const auto found = threads_.find(id);
  if (found == threads_.end()) {
    throw UnusableTrace("the trace is damaged: thread " + std::to_string(Raw(id)) + " is unknown");
  }
  return found->second;
}

void Replayer::Load(ThreadId id) {
  ReplayProcess& host = *Find(id).process;
  if (host.loaded_thread == id) return;
  if (host.loaded_thread)
    Find(*host.loaded_thread).extended_state = host.tracee().ReadExtendedState();
  host.tracee().WriteExtendedState(Find(id).extended_state);
  host.loaded_thread = id;
}

void Replayer::Remove(ThreadId id) {
  const auto found = threads_.find(id);
  if (found == threads_.end()) return;
  if (found->second.process->loaded_thread == id) found->second.process->loaded_thread.reset();
  threads_.erase(found);
}

void Replayer::Note(const event::Exec& exec) {
  Remove(exec.former_thread);
  Remove(id_);
  auto created = std::make_shared<ReplayProcess>(context_.sandbox_->CreateEmpty(), files_);
  created->loaded_thread = id_;
  threads_[id_].process = std::move(created);
  threads_[id_].process_id = id_;
  constexpr size_t kLongestName = 15;  // Linux cuts a thread's name to this.
  threads_[id_].name = exec.path.substr(exec.path.rfind('/') + 1, kLongestName);
  if (!test_process_) test_process_ = id_;
}

void Replayer::Note(const event::Spawn& spawn) {
  Remove(id_);
  Load(spawn.parent);
  const ReplayThread& parent = Find(spawn.parent);
  ReplayThread child;
  child.process = spawn.shares_memory ? parent.process : parent.process->Fork();
  child.process_id = spawn.process;
  child.name = parent.name;
  child.registers = parent.registers;
  child.extended_state = parent.process->tracee().ReadExtendedState();
  threads_[id_] = std::move(child);
}

void Replayer::Note(const event::SyscallEntry& entry) {
  thread().in_syscall = true;
  const uint64_t number = arch::SyscallNumber(entry.registers);
  if (number != SYS_exit_group && number != SYS_execve && number != SYS_execveat) return;
  // A thread that was paused at its exit_group may be overtaken, or may still come first.
  bool is_contested = false;
  for (auto& [id, other] : threads_) {
    if (other.process_id != thread().process_id || !other.is_ending_process) continue;
    other.exit_code.reset();
    is_contested = true;
  }
  if (number != SYS_exit_group) return;
  thread().is_ending_process = true;
  if (!is_contested) thread().exit_code = arch::SyscallArguments(entry.registers)[0] & 0xff;
}

void Replayer::Note(const event::Exit& exit) {
  if (!thread().buffered_calls.empty())
    throw Diverged("the thread exits before its buffered calls");
  // SIGKILL may still overtake it.
  if (thread().exit_code && WIFEXITED(exit.wait_status) &&
      *thread().exit_code != WEXITSTATUS(exit.wait_status)) {
    throw Diverged("the exit code", WEXITSTATUS(exit.wait_status), *thread().exit_code);
  }
  if (thread().process_id == test_process_) test_statuses_.insert(exit.wait_status);
}

void Replayer::Note(const event::End& end) {
  if (end.reason == event::EndReason::kTestEnded && !test_statuses_.contains(end.wait_status)) {
    throw Diverged("no thread of the test has ended with the recorded status, " +
                   Hex(end.wait_status));
  }
}

void Replayer::Note(const event::SyscallExit& exit) {
  const uint64_t entered = arch::SyscallNumber(thread().registers);
  if (entered != exit.number) {
    throw Diverged("the thread is in " + SyscallName(entered) +
                   ", but the recording has it return from " + SyscallName(exit.number));
  }
  thread().in_syscall = false;
  thread().registers = arch::RegistersAfterSyscall(thread().registers, exit.result);
}

void Replayer::Do(const Effect& effect) {
  const auto apply = [this]<class Change>(const Change& change) {
    if constexpr (std::is_same_v<Change, effect::SetRegisters>) {
      thread().registers = change.registers;
    } else if constexpr (std::is_same_v<Change, effect::SetVectorRegisters>) {
      Load(id_);
      process().tracee().WriteVectorRegisters(change.registers);
    } else if constexpr (std::is_same_v<Change, effect::NameThread>) {
      if (threads_.contains(change.thread)) Find(change.thread).name = change.name;
    } else if constexpr (std::is_same_v<Change, effect::Output>) {
      if (!change.source.is_null())
        ComparePrinted(process().memory(), change.source, change.bytes, "");
      context_.on_output_(change.stream, change.bytes);
    } else if constexpr (std::is_same_v<Change, effect::Map>) {
      Apply(process(), files_, change);
    } else if constexpr (requires { files_.Apply(change); }) {
      files_.Apply(change);
    } else {
      Apply(process(), change);
    }
  };
  std::visit(apply, effect);
}

}  // namespace flakerec
