#include "recorder/point/hardware_counter.h"

#include <fcntl.h>
#include <linux/hw_breakpoint.h>
#include <linux/perf_event.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <vector>

#include "recorder/x86/cpu.h"

namespace flakerec {
namespace {

// With a `period`, the thread gets a signal each time that it has counted so many.
Descriptor Open(const CounterEvent& event, ThreadId thread, uint64_t period = 0) {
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

constexpr uint64_t kBranchesPerTurn = 4;

// Each turn has one of every kind of branch, and the instructions that some CPUs miscount. r8 holds
// the turns that are left.
[[gnu::noinline]] void RunKnownLoop(uint64_t turns) {
  uint64_t word = 0;
  asm volatile(R"(
      mov %[turns], %%r8
    1:
      lock incq (%[word])
      mov %[word], %%rdi
      mov $3, %%ecx
      rep stosb
      jrcxz 2f
    2:
      inc %%ecx
      jz 3f
      loop 3f
    3:
      lea -128(%%rsp), %%rsp
      call 4f
      lea 128(%%rsp), %%rsp
      jmp 5f
    4:
      ret
    5:
      dec %%r8
      jnz 1b)"
               :
               : [turns] "r"(turns), [word] "r"(&word)
               : "rcx", "rdi", "r8", "cc", "memory");
}

uint64_t CountLoop(const Descriptor& counter, uint64_t turns) {
  const std::optional<uint64_t> before = ValueOf(counter);
  RunKnownLoop(turns);
  return ValueOf(counter).value_or(0) - before.value_or(0);
}

bool CountsExactly(const Descriptor& counter) {
  constexpr uint64_t kTurns = 20'000;
  CountLoop(counter, 1);  // The first call of `read` may be bound lazily.
  const uint64_t overhead = CountLoop(counter, 1) - kBranchesPerTurn;
  for (uint64_t turns = kTurns; turns < kTurns + 3; ++turns) {
    if (CountLoop(counter, turns) != overhead + turns * kBranchesPerTurn) return false;
  }
  return true;
}

volatile uint64_t turns_left_at_interrupt = 0;

bool InterruptsInTime(const CounterEvent& event) {
  const uint64_t period = 8 * event.most_lateness;
  const uint64_t turns = 3 * period / kBranchesPerTurn / 2;
  struct sigaction action {};
  action.sa_flags = SA_SIGINFO;
  action.sa_sigaction = [](int, siginfo_t*, void* context) {
    turns_left_at_interrupt = static_cast<ucontext_t*>(context)->uc_mcontext.gregs[REG_R8];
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
    RunKnownLoop(turns);
  sigprocmask(SIG_SETMASK, &old_mask, nullptr);
  sigaction(HardwareCounter::kSignal, &old_action, nullptr);
  return (turns - turns_left_at_interrupt) * kBranchesPerTurn < period + event.most_lateness / 2;
}

bool HasBreakpoints() {
  const Address loop(reinterpret_cast<uint64_t>(&RunKnownLoop));
  const Descriptor counter = Open({PERF_TYPE_BREAKPOINT, 0, 0, loop}, ThreadId{gettid()});
  return CountLoop(counter, 1) == 1;
}

std::vector<CounterEvent> EventsOfThisCpu() {
  constexpr uint32_t kIntel = 0x756e6547;  // "Genu"
  // Retired conditional branches: event 0xd1 on AMD; on Intel 0xc4, with mask 0x01 until Skylake
  // and 0x11 from Ice Lake.
  if (arch::Cpuid(0, 0).ebx != kIntel) return {{PERF_TYPE_RAW, 0xd1, 10'000}};
  return {{PERF_TYPE_RAW, 0x11c4, 1000}, {PERF_TYPE_RAW, 0x01c4, 1000}};
}

// One that was due just as its counter was closed may come at any later time.
bool IsInterrupt(const std::optional<Stop>& stop) {
  return stop && stop->kind() == Stop::Kind::kSignal && stop->signal() == HardwareCounter::kSignal;
}

}  // namespace

std::optional<std::string> SelfTest(const CounterEvent& event) {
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
    for (const CounterEvent& event : EventsOfThisCpu()) {
      const std::optional<std::string> problem = SelfTest(event);
      if (!problem) return CpuCounter{event, ""};
      found.problem = *problem;
    }
    return found;
  }();
  return kFound;
}

HardwareCounter::HardwareCounter(const CounterEvent& event, ThreadId thread)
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
  thread.tracee.SetHardwareBreakpoint(std::nullopt);
  return {IsInterrupt(stop) ||
              (stop && stop->kind() == Stop::Kind::kSignal && stop->signal() == SIGTRAP &&
               thread.tracee.ReadSignalInfo().si_code == TRAP_HWBKPT),
          stop};
}

}  // namespace flakerec
