#include "recorder/replay/process.h"

#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/rseq.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <ctime>
#include <stdexcept>
#include <system_error>

#include "recorder/os/hex.h"
#include "recorder/os/proc.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/syscalls/names.h"
#include "recorder/tracee/buffer_state.h"

namespace flakerec {
namespace {

constexpr std::array<uint8_t, 3> kCallCode = {0x0f, 0x05, 0xcc};  // syscall; int3
constexpr Address kEndOfUserSpace{0x7ffffffff000};

// The kernel would write to our own C library's rseq area, which is about to be unmapped.
void UnregisterRseq() {
  constexpr uint32_t kRegisteredSize = 32;
  char* area = static_cast<char*>(__builtin_thread_pointer()) + __rseq_offset;
  for (const uint32_t size : {kRegisteredSize, __rseq_size}) {
    if (syscall(SYS_rseq, area, size, RSEQ_FLAG_UNREGISTER, RSEQ_SIG) == 0) return;
  }
}

[[noreturn]] void PrepareEmptyProcess() {
  // Out of the terminal's reach, and gone when the replayer is.
  setpgid(0, 0);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  const rlimit no_core{0, 0};
  setrlimit(RLIMIT_CORE, &no_core);
  UnregisterRseq();
  void* page = reinterpret_cast<void*>(ReplayerPage().start.value());
  if (mmap(page, kPageSize, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1,
           0) != page ||
      prctl(PR_SET_TSC, PR_TSC_SIGSEGV) != 0) {
    _exit(errno);
  }
  syscall(SYS_kill, syscall(SYS_getpid), SIGSTOP);
  _exit(ECANCELED);
}

}  // namespace

AddressRange ReplayerPage() { return {kBufferCodeRange.end() - kPageSize, kPageSize}; }

ReplayProcess::ReplayProcess(ThreadId id, StopQueue& stops, const ReplayFiles& files)
    : stops_(stops), files_(files), tracee_(id, stops), memory_(id) {}

ReplayProcess::~ReplayProcess() {
  kill(Raw(tracee_.id()), SIGKILL);
  try {
    while (stops_.WaitFor(tracee_.id()).value().kind() != Stop::Kind::kDead) {
    }
  } catch (const std::exception&) {
    // It has been reaped already.
  }
}

std::shared_ptr<ReplayProcess> ReplayProcess::CreateEmpty(StopQueue& stops,
                                                          const ReplayFiles& files) {
  const auto child = static_cast<pid_t>(syscall(SYS_clone, CLONE_FILES | SIGCHLD, 0, 0, 0, 0));
  if (child < 0) ThrowSystemError("cannot start a process");
  if (child == 0) PrepareEmptyProcess();
  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(child, &status, WUNTRACED));
  errno = WEXITSTATUS(status);
  if (!WIFSTOPPED(status)) ThrowSystemError("cannot prepare a process for replay");
  if (ptrace(PTRACE_SEIZE, child, 0,
             PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEFORK | PTRACE_O_EXITKILL) != 0) {
    const int error = errno;
    kill(child, SIGKILL);
    waitpid(child, nullptr, 0);
    errno = error;
    ThrowSystemError("replay needs ptrace, which is not allowed here");
  }

  auto process = std::make_shared<ReplayProcess>(ThreadId{child}, stops, files);
  process->tracee_.Wait();
  kill(child, SIGCONT);
  process->tracee_.WriteSignalMask(0);
  const AddressRange kept = ReplayerPage();
  if (process->Call(SYS_munmap, {0, kept.start.value()}) != 0 ||
      process->Call(SYS_munmap, {kept.end().value(), kEndOfUserSpace - kept.end()}) != 0) {
    throw std::runtime_error("cannot empty a process for replay");
  }
  return process;
}

std::shared_ptr<ReplayProcess> ReplayProcess::Fork(const ReplayFiles& files) {
  const int64_t child = Call(SYS_clone, {CLONE_FILES | CLONE_PARENT | SIGCHLD});
  errno = static_cast<int>(-child);
  if (child < 0) ThrowSystemError("cannot start a process");
  auto copy = std::make_shared<ReplayProcess>(ThreadId{static_cast<int32_t>(child)}, stops_, files);
  copy->tracee_.Wait();
  copy->patches_ = patches_;
  copy->buffer_in_use = buffer_in_use;
  copy->has_fork_advice = has_fork_advice;
  copy->auxiliary_vector = auxiliary_vector;
  return copy;
}

std::shared_ptr<ReplayProcess> ReplayProcess::Clone(const ReplayFiles& files) {
  const std::vector<ForkAdvice> advices =
      has_fork_advice ? ReadForkAdvice(tracee_.id()) : std::vector<ForkAdvice>();
  for (const auto& [range, advice] : advices) {
    Call(SYS_madvise, {range.start.value(), range.size,
                       advice == MADV_DONTFORK ? uint64_t{MADV_DOFORK} : MADV_KEEPONFORK});
  }
  std::shared_ptr<ReplayProcess> copy = Fork(files);
  for (const auto& [range, advice] : advices) {
    for (ReplayProcess* process : {this, copy.get()})
      process->Call(SYS_madvise, {range.start.value(), range.size, advice});
  }
  copy->tracee_.set_registers(tracee_.registers());
  copy->loaded_thread = loaded_thread;
  copy->hashes_ = hashes_;
  copy->allowance_ = allowance_;
  copy->mappings_ = mappings_;
  return copy;
}

const std::vector<KernelMapping>& ReplayProcess::mappings() {
  if (!mappings_) mappings_ = ReadMappings(tracee_.id());
  return *mappings_;
}

const KernelMapping* ReplayProcess::MappingAt(Address address) {
  const std::vector<KernelMapping>& all = mappings();
  const auto found = std::ranges::partition_point(
      all, [&](const KernelMapping& mapping) { return mapping.range.end() <= address; });
  return found != all.end() && found->range.Contains(address) ? &*found : nullptr;
}

bool ReplayProcess::HasDebugRegisters() {
  static const bool kHas = [&] {
    constexpr uint64_t kUnknownCall = 9999;
    try {
      tracee_.SetHardwareBreakpoint(ReplayerPage().start);
    } catch (const std::system_error&) {
      return false;
    }
    // A breakpoint that works comes before the call, which leaves its number in rax.
    const bool has_trapped = Call(kUnknownCall, {}) == kUnknownCall;
    tracee_.SetHardwareBreakpoint(std::nullopt);
    return has_trapped;
  }();
  return kHas;
}

bool ReplayProcess::IsOutsideSignal(const Stop& stop) {
  return stop.kind() != Stop::Kind::kSyscall &&
         (stop.kind() != Stop::Kind::kSignal || !IsFault(tracee_.ReadSignalInfo()));
}

int64_t ReplayProcess::Call(uint64_t number, const syscalls::Arguments& arguments) {
  constexpr uint64_t kPlainFlags = 0x202;
  if (number != SYS_clone) mappings_.reset();
  // Written each time: this is the only code that runs with its syscalls, and a trace is untrusted.
  memory_.Write(ReplayerPage().start, kCallCode);
  const Registers saved = tracee_.registers();
  const uint64_t saved_number = tracee_.syscall_number();
  Registers registers = saved;
  registers.set_ip(ReplayerPage().start);
  registers[Register::kRax] = number;
  registers[Register::kFlags] = kPlainFlags;
  for (size_t index = 0; index < arguments.size(); ++index) {
    registers.set_argument(index, arguments[index]);
  }
  tracee_.set_registers(registers);
  tracee_.set_syscall_number(Tracee::kNoSyscall);
  Stop stop;
  do {
    tracee_.Resume(ResumeMode::kRun);
    stop = tracee_.Wait();
  } while (IsOutsideSignal(stop));
  if (stop.signal() != SIGTRAP) {
    throw std::runtime_error(SyscallName(number) + " raised " + SignalName(stop.signal()) +
                             " in a replayed process");
  }
  const auto result = static_cast<int64_t>(tracee_.registers()[Register::kRax]);
  tracee_.set_registers(saved);
  tracee_.set_syscall_number(saved_number);
  return result;
}

void ReplayProcess::WriteCode(Address address, std::span<const uint8_t> bytes) {
  if (memory_.TryWrite(address, bytes)) return;
  // A shared mapping that is not writable can be changed through its file alone.
  for (size_t index = 0; index < bytes.size(); ++index) {
    const Address at = address + index;
    bool written = memory_.TryWrite(at, bytes.subspan(index, 1));
    for (const KernelMapping& mapping : mappings()) {
      if (written || !mapping.shared || !mapping.range.Contains(at)) continue;
      const std::shared_ptr<ReplayFile> file = FileOf(mapping);
      written =
          file && WriteAt(file->descriptor(), mapping.file_offset + (at - mapping.range.start),
                          bytes.subspan(index, 1)) == 1;
    }
    if (!written) throw std::runtime_error("cannot write to the code at " + Hex(at));
  }
}

void ReplayProcess::AllowRunning(Nanoseconds recorded) {
  // A search can slow a tight loop down several hundredfold, and this machine may be a slow one.
  constexpr int64_t kSlowdown = 2000;
  constexpr Nanoseconds kLeast = 5 * kSecond;
  constexpr Nanoseconds kMost = INT64_MAX / kSlowdown / 2;
  stops_on_the_way_ = 0;
  allowance_ = kLeast + kSlowdown * std::clamp<Nanoseconds>(recorded, 0, kMost);
}

// Not the wall clock, by which a sound replay on a busy machine could look endless.
Nanoseconds ReplayProcess::CpuTime() const { return CpuTimeOf(tracee_.id()); }

// A loop that traps at every turn never runs for long at a time, and is far slower still.
bool ReplayProcess::HasTrappedTooLong() {
  constexpr uint64_t kStopsPerLook = 4096;
  constexpr int kLeniency = 4;
  if (++stops_on_the_way_ % kStopsPerLook != 0) return false;
  if (stops_on_the_way_ == kStopsPerLook) trapping_since_ = CpuTime();
  return (CpuTime() - trapping_since_) / kLeniency > allowance_;
}

std::optional<Stop> ReplayProcess::AwaitStop(std::optional<Nanoseconds> pause_at) {
  if (pause_at) {
    if (const auto stop = tracee_.Wait(*pause_at)) return stop;
    tracee_.Interrupt();
    return tracee_.Wait();
  }
  constexpr Nanoseconds kLookInterval = 250 * kMillisecond;
  if (const auto stop = tracee_.Wait(Now() + kLookInterval)) return stop;
  const Nanoseconds start = CpuTime();
  while (CpuTime() - start < allowance_) {
    if (const auto stop = tracee_.Wait(Now() + kLookInterval)) return stop;
  }
  tracee_.Interrupt();
  tracee_.Wait();
  return std::nullopt;
}

std::optional<Stop> ReplayProcess::Run(ResumeMode mode, std::optional<Nanoseconds> pause_at,
                                       int awaited_signal) {
  while (true) {
    tracee_.set_syscall_number(Tracee::kNoSyscall);
    Registers registers = tracee_.registers();
    registers.set_ip(patches_.RunningAddress(registers.ip()));
    tracee_.set_registers(registers);
    tracee_.Resume(mode);
    const auto stop = AwaitStop(pause_at);
    if (!stop || (!pause_at && HasTrappedTooLong())) return std::nullopt;
    const bool is_pause = stop->kind() == Stop::Kind::kInterrupt && pause_at && Now() >= *pause_at;
    if (is_pause && !tracee_.HasPendingFault()) return stop;
    if (stop->kind() == Stop::Kind::kSignal && stop->signal() == awaited_signal) return stop;
    if (IsOutsideSignal(*stop)) continue;
    const Address address = tracee_.registers().ip();
    const bool branched_into_patch = stop->kind() == Stop::Kind::kSignal &&
                                     stop->signal() == SIGILL &&
                                     patches_.RunningAddress(address) != address;
    if (!branched_into_patch) return stop;
  }
}

}  // namespace flakerec
