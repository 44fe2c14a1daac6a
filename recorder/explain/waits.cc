#include <linux/futex.h>
#include <sys/syscall.h>

#include <algorithm>
#include <map>
#include <set>

#include "recorder/explain/explainers.h"
#include "recorder/os/hex.h"
#include "recorder/report/markup.h"
#include "recorder/syscalls/names.h"
#include "recorder/tracee/glibc_locks.h"
#include "recorder/x86/abi.h"

namespace flakerec::explain {
namespace {

struct Wait {
  Stack stack;
  std::optional<ThreadId> for_thread;
  bool is_for_lock = false;
  bool is_for_readers = false;
};

class WaitReader {
 public:
  WaitReader(ReplayInspector& inspector, ThreadId thread)
      : inspector_(inspector), thread_(thread) {}

  Wait Read() {
    wait_.stack = inspector_.StackOf(thread_, "");
    const ReplayThread& thread = inspector_.now().Thread(thread_);
    const uint64_t number = arch::SyscallNumber(thread.registers);
    wait_.stack.label =
        ThreadText(thread_) + " " +
        (!thread.in_syscall ? "is running"
         : number == SYS_futex
             ? "waits for " + FutexOwner(Address(arch::SyscallArguments(thread.registers)[0]))
         : number == SYS_wait4 || number == SYS_waitid ? "waits for a child process"
                                                       : "waits in " + SyscallName(number));
    return wait_;
  }

 private:
  bool IsIn(std::string_view part) const {
    constexpr size_t kInnermost = 6;  // Frames; the C library's own are among these.
    const std::vector<Frame>& frames = wait_.stack.frames;
    return std::ranges::any_of(
        std::span(frames).first(std::min(frames.size(), kInnermost)),
        [&](const Frame& frame) { return frame.function.find(part) != std::string::npos; });
  }

  ThreadId ThreadAt(Address address) const {
    return ThreadId{static_cast<int32_t>(
        inspector_.now().process().memory().Load<uint32_t>(address) & FUTEX_TID_MASK)};
  }

  std::string Named(const std::string& kind, Address address) {
    const std::optional<std::string> name = inspector_.NameData(address, thread_);
    return "the " + kind + (name ? " `" + *name + "`" : " at " + Hex(address));
  }

  std::string HeldBy(ThreadId owner) {
    if (owner == ThreadId{}) return "";
    wait_.for_thread = owner;
    wait_.is_for_lock = true;
    if (owner == thread_) return ", which it holds itself";
    return ", which " + ThreadText(owner) +
           (inspector_.HasThread(owner) ? " holds" : " held when it ended");
  }

  std::string FutexOwner(Address word) {
    if (const ThreadId other = ThreadAt(word);
        inspector_.HasThread(other) &&
        word - arch::ThreadPointer(inspector_.now().RegistersOf(other)) <
            arch::kThreadDescriptorSize) {
      wait_.for_thread = other;
      return ThreadText(other) + " to end";
    }
    // A condition variable takes its mutex again before it returns.
    if (IsIn("mutex_lock") || IsIn("mutex_timedlock") || IsIn("mutex_clocklock") ||
        (IsIn("pthread_cond") && inspector_.HasThread(ThreadAt(word + glibc::kMutexOwnerOffset)))) {
      return Named("mutex", word) + HeldBy(ThreadAt(word + glibc::kMutexOwnerOffset));
    }
    if (IsIn("pthread_cond")) return Named("condition variable", word) + " to be notified";
    if (IsIn("rwlock")) {
      const Address lock(word.value() / 8 * 8 - 8);
      const std::string writer = HeldBy(ThreadAt(lock + glibc::kRwlockWriterOffset));
      wait_.is_for_readers = writer.empty();
      return Named("read-write lock", lock) + (writer.empty() ? ", which readers hold" : writer);
    }
    return Named(IsIn("sem_") ? "semaphore" : IsIn("barrier") ? "barrier" : "futex", word);
  }

  ReplayInspector& inspector_;
  ThreadId thread_;
  Wait wait_;
};

bool IsInCycle(const std::map<ThreadId, Wait>& waits, ThreadId start) {
  std::optional<ThreadId> thread = start;
  for (size_t steps = 0; steps < waits.size() && thread && waits.contains(*thread); ++steps) {
    thread = waits.at(*thread).for_thread;
    if (thread == start) return true;
  }
  return false;
}

Finding ExplainProgram(ReplayInspector& inspector, const debug::Program& program,
                       bool is_deadlock) {
  constexpr size_t kMaxRead = 200;  // Threads. Each takes an unwinding.
  constexpr size_t kMaxShown = 10;
  std::map<ThreadId, Wait> waits;
  for (const ThreadId thread : inspector.now().Threads()) {
    if (waits.size() < kMaxRead) waits[thread] = WaitReader(inspector, thread).Read();
  }
  // The lock does not say who its readers are. If none can go on, one that waits for the writer is.
  for (const auto& [thread, wait] : waits) {
    const auto holder =
        is_deadlock && wait.is_for_lock ? waits.find(wait.for_thread.value()) : waits.end();
    if (holder != waits.end() && holder->second.is_for_readers) holder->second.for_thread = thread;
  }
  std::vector<Stack> cycle;
  std::vector<Stack> others;
  std::set<std::string> places;
  std::set<ThreadId> holders;
  for (const auto& [thread, wait] : waits) {
    if (wait.is_for_lock) holders.insert(wait.for_thread.value());
  }
  for (const auto& [thread, wait] : waits) {
    if (IsInCycle(waits, thread)) {
      cycle.push_back(wait.stack);
    } else if (holders.contains(thread)) {
      others.insert(others.begin(), wait.stack);
    } else if (places.insert(wait.stack.Place()).second) {
      others.push_back(wait.stack);
    }
  }

  Finding finding{is_deadlock || !cycle.empty() ? "deadlock" : "hang", true, "", std::nullopt,
                  cycle};
  finding.stacks.insert(finding.stacks.end(), others.begin(), others.end());
  finding.stacks.resize(std::min(finding.stacks.size(), kMaxShown));
  const std::string process = "process " + std::to_string(Raw(program.process)) + " (" +
                              program.path.substr(program.path.rfind('/') + 1) + ")";
  if (cycle.empty()) {
    finding.text =
        is_deadlock ? "every thread of " + process + " waits, and no thread is left to release it."
                    : "this is where " + process + " stood when it was stopped.";
  } else {
    finding.text = cycle.size() == 1 ? "a thread waits for itself"
                                     : CountText(cycle.size(), "thread") + " wait for each other";
    for (const Stack& stack : cycle)
      finding.text += (&stack == &cycle.front() ? ", at " : " and ") + stack.Place();
    finding.cause = "a deadlock: " + finding.text;
    finding.text += ".";
  }
  for (const auto& [thread, wait] : waits) {
    if (!cycle.empty() || !wait.is_for_lock || inspector.HasThread(wait.for_thread.value()))
      continue;
    finding.cause = "a lock was never released";
    finding.text = wait.stack.label + ", at " + wait.stack.Place() + ".";
    finding.guilty =
        std::ranges::find(finding.stacks, thread, &Stack::thread) - finding.stacks.begin();
    finding.guilty %= finding.stacks.size();
  }
  if (const size_t hidden = inspector.now().Threads().size() - finding.stacks.size(); hidden > 0)
    finding.text += " Not shown: " + CountText(hidden, "other thread") + ".";
  return finding;
}

}  // namespace

// Who waits for what, and who holds it, in each process that was alive at the end.
void ExplainWaits(ExplainContext& context) {
  constexpr size_t kMaxPrograms = 4;  // Each takes a replay of its own.
  const OutcomeKind outcome = context.capture.manifest().outcome.kind;
  const bool is_deadlock = outcome == OutcomeKind::kDeadlock;
  if (!is_deadlock && outcome != OutcomeKind::kTimeout) return;
  ReplayInspector& inspector = context.inspector;
  const debug::TraceIndex& trace_index = inspector.trace_index();
  std::vector<size_t> alive = {trace_index.failure.program};
  for (size_t index = trace_index.programs.size(); index-- > 0 && alive.size() < kMaxPrograms;) {
    const debug::Program& program = trace_index.programs[index];
    if (!program.was_replaced && !program.wait_status && index != alive.front())
      alive.push_back(index);
  }
  for (const size_t index : alive) {
    inspector.GoTo(index, {trace_index.programs[index].last_event});
    context.explanation.findings.push_back(
        ExplainProgram(inspector, trace_index.programs[index], is_deadlock));
    context.has_cause |= !context.explanation.findings.back().cause.empty();
  }
}

}  // namespace flakerec::explain
