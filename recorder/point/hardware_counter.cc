#include "recorder/point/hardware_counter.h"

#include <fcntl.h>
#include <linux/hw_breakpoint.h>
#include <linux/perf_event.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>

namespace flakerec {
namespace {

// With a `period`, the thread gets a signal each time that it has counted so many.
Descriptor Open(const arch::CounterEvent& event, ThreadId thread, uint64_t period = 0) {
  perf_event_attr attributes{};
  attributes.size = sizeof attributes;
  attributes.type = event.type;
  attributes.config = event.config;
  attributes.sample_period = period;
  attributes.exclude_kernel = attributes.exclude_hv = attributes.pinned = 1;
  if (event.type == PERF_TYPE_BREAKPOINT) {
    attributes.bp_type = HW_BREAKPOINT_X;
    attributes.bp_addr = event.instruction.value();
    attributes.bp_len = sizeof(uint64_t);
  }
  Descriptor counter(static_cast<int>(
      syscall(SYS_perf_event_open, &attributes, Raw(thread), -1, -1, PERF_FLAG_FD_CLOEXEC)));
  if (counter.valid() && period != 0) {
    const f_owner_ex owner{F_OWNER_TID, Raw(thread)};
    fcntl(counter.get(), F_SETOWN_EX, &owner);
    fcntl(counter.get(), F_SETSIG, HardwareCounter::kSignal);
    fcntl(counter.get(), F_SETFL, O_ASYNC);
  }
  return counter;
}

// A pinned counter that has lost its place in the CPU reads as empty.
std::optional<uint64_t> ValueOf(const Descriptor& counter) {
  uint64_t value = 0;
  if (read(counter.get(), &value, sizeof value) != sizeof value) return std::nullopt;
  return value;
}

uint64_t CountLoop(const Descriptor& counter, uint64_t turns) {
  const std::optional<uint64_t> before = ValueOf(counter);
  arch::RunKnownLoop(turns);
  return ValueOf(counter).value_or(0) - before.value_or(0);
}

bool CountsExactly(const Descriptor& counter) {
  constexpr uint64_t kTurns = 20'000;  // Many, so that a rare miscount shows.
  CountLoop(counter, 1);               // The first call of `read` may be bound lazily.
  const uint64_t overhead = CountLoop(counter, 1) - arch::kBranchesPerTurn;
  for (uint64_t turns = kTurns; turns < kTurns + 3; ++turns) {
    if (CountLoop(counter, turns) != overhead + turns * arch::kBranchesPerTurn) return false;
  }
  return true;
}

volatile uint64_t turns_left_at_interrupt = 0;

bool InterruptsInTime(const arch::CounterEvent& event) {
  const uint64_t period = 8 * event.most_lateness;
  const uint64_t turns = 3 * period / arch::kBranchesPerTurn / 2;
  struct sigaction action {};
  action.sa_flags = SA_SIGINFO;
  action.sa_sigaction = [](int, siginfo_t*, void* context) {
    turns_left_at_interrupt = arch::TurnsLeft(*static_cast<ucontext_t*>(context));
  };
  struct sigaction old_action {};
  sigset_t signals;
  sigset_t old_mask;
  sigemptyset(&signals);
  sigaddset(&signals, HardwareCounter::kSignal);
  sigaction(HardwareCounter::kSignal, &action, &old_action);
  sigprocmask(SIG_UNBLOCK, &signals, &old_mask);
  turns_left_at_interrupt = 0;
  if (const Descriptor counter = Open(event, ThreadId{gettid()}, period); counter.valid())
    arch::RunKnownLoop(turns);
  sigprocmask(SIG_SETMASK, &old_mask, nullptr);
  sigaction(HardwareCounter::kSignal, &old_action, nullptr);
  return (turns - turns_left_at_interrupt) * arch::kBranchesPerTurn <
         period + event.most_lateness / 2;
}

bool HasBreakpoints() {
  const Address loop(reinterpret_cast<uint64_t>(&arch::RunKnownLoop));
  const Descriptor counter = Open({PERF_TYPE_BREAKPOINT, 0, 0, loop}, ThreadId{gettid()});
  return CountLoop(counter, 1) == 1;
}

// One that was due just as its counter was closed may come at any later time.
bool IsInterrupt(const std::optional<Stop>& stop) {
  return stop && stop->kind() == Stop::Kind::kSignal && stop->signal() == HardwareCounter::kSignal;
}

}  // namespace

std::optional<std::string> SelfTest(const arch::CounterEvent& event) {
  if (const Descriptor counter = Open(event, ThreadId{gettid()}); !counter.valid()) {
    return std::string("no branch counter can be opened (") + std::strerror(errno) + ")";
  } else if (!CountsExactly(counter)) {
    return "the branch counter miscounts";
  }
  if (!InterruptsInTime(event)) return "the branch counter interrupts late, or never";
  if (!HasBreakpoints()) return "the debug registers do not work";
  return std::nullopt;
}

const CpuCounter& FindCpuCounter() {
  static const CpuCounter kFound = [] {
    CpuCounter found;
    for (const arch::CounterEvent& event : arch::BranchEvents()) {
      const std::optional<std::string> problem = SelfTest(event);
      if (!problem) return CpuCounter{event, ""};
      found.problem = *problem;
    }
    return found;
  }();
  return kFound;
}

HardwareCounter::HardwareCounter(const arch::CounterEvent& event, ThreadId thread)
    : event_(event), counter_(Open(event, thread)) {}

std::optional<uint64_t> HardwareCounter::Read() const { return ValueOf(counter_); }

std::optional<uint64_t> HardwareCounter::Count() {
  const std::optional<uint64_t> value = Read();
  return value && base_ ? std::optional(*value - *base_) : std::nullopt;
}

BranchCounter::Halt HardwareCounter::Step(const CountedThread& thread) {
  std::optional<Stop> stop;
  do {
    stop = StepInstruction(thread.tracee, thread.memory, thread.run);
  } while (IsInterrupt(stop));
  return {IsStep(thread.tracee, stop), stop};
}

BranchCounter::Halt HardwareCounter::RunToCount(const CountedThread& thread, uint64_t count) {
  const Descriptor alarm = Open(event_, thread.tracee.id(), count - Count().value_or(0));
  if (!alarm.valid()) ThrowSystemError("cannot open a branch counter");
  const std::optional<Stop> stop = thread.run(ResumeMode::kSkippingSyscalls);
  return {IsInterrupt(stop), stop};
}

BranchCounter::Halt HardwareCounter::RunToAddress(const CountedThread& thread, Address address) {
  if (thread.tracee.registers().ip() == address) return Step(thread);
  thread.tracee.SetHardwareBreakpoint(address);
  const std::optional<Stop> stop = thread.run(ResumeMode::kSkippingSyscalls);
  thread.tracee.SetHardwareTraps({});
  return {IsInterrupt(stop) ||
              (stop && stop->kind() == Stop::Kind::kSignal && stop->signal() == SIGTRAP &&
               thread.tracee.ReadSignalInfo().si_code == TRAP_HWBKPT),
          stop};
}

}  // namespace flakerec
