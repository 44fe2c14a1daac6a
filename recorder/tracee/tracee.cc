#include "recorder/tracee/tracee.h"

#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <string>
#include <utility>

#include "recorder/os/descriptor.h"
#include "recorder/x86/extended_state.h"

namespace flakerec {
namespace {

const void* AsData(uint64_t value) { return reinterpret_cast<const void*>(value); }

void Require(bool has_succeeded, const char* action) {
  if (has_succeeded) return;
  if (errno == ESRCH) throw TraceeGone();
  ThrowSystemError(std::string("ptrace cannot ") + action);
}

int RequestFor(ResumeMode mode) {
  switch (mode) {
    case ResumeMode::kRun:
      return PTRACE_CONT;
    case ResumeMode::kUntilSyscall:
      return PTRACE_SYSCALL;
    case ResumeMode::kSkippingSyscalls:
      return PTRACE_SYSEMU;
    case ResumeMode::kOneInstruction:
      return PTRACE_SYSEMU_SINGLESTEP;
    case ResumeMode::kDetach:
      return PTRACE_DETACH;
    case ResumeMode::kListen:
      break;
  }
  return PTRACE_LISTEN;
}

std::vector<siginfo_t> PeekSignals(ThreadId thread, bool of_process) {
  std::vector<siginfo_t> all;
  std::array<siginfo_t, 32> some;
  __ptrace_peeksiginfo_args query{0, of_process ? uint32_t{PTRACE_PEEKSIGINFO_SHARED} : 0U,
                                  some.size()};
  for (int64_t count = query.nr; count == query.nr; query.off += count) {
    count = std::max(syscall(SYS_ptrace, PTRACE_PEEKSIGINFO, Raw(thread), &query, some.data()), 0L);
    all.insert(all.end(), some.begin(), some.begin() + count);
  }
  return all;
}

}  // namespace

bool IsFault(const siginfo_t& info) {
  const int signal = info.si_signo;
  return info.si_code > 0 && (signal == SIGSEGV || signal == SIGBUS || signal == SIGILL ||
                              signal == SIGFPE || signal == SIGTRAP || signal == SIGSYS);
}

void Tracee::Request(int request, uint64_t address, const void* data, const char* action) const {
  Require(syscall(SYS_ptrace, request, Raw(id_), address, data) >= 0, action);
}

arch::KernelRegisters& Tracee::Cached() {
  if (!cached_) {
    arch::KernelRegisters read{};
    Require(arch::ReadKernelRegisters(id_, read), "read registers");
    cached_ = read;
  }
  return *cached_;
}

void Tracee::set_kernel_registers(const arch::KernelRegisters& registers) {
  cached_ = registers;
  changed_ = true;
}

void Tracee::set_registers(const Registers& registers) {
  if (registers != this->registers())
    set_kernel_registers(arch::ToKernelRegisters(registers, Cached()));
}

void Tracee::set_ip(Address address) {
  Registers moved = registers();
  moved.set_ip(address);
  set_registers(moved);
}

void Tracee::set_syscall_number(uint64_t number) {
  changed_ |= std::exchange(arch::CurrentSyscall(Cached()), number) != number;
}

Bytes Tracee::ReadExtendedState() const {
  Bytes area(arch::ExtendedStateSize());
  iovec vector{area.data(), area.size()};
  Request(PTRACE_GETREGSET, arch::ExtendedRegisterSet(), &vector, "read vector registers");
  area.resize(std::max(vector.iov_len, arch::kLeastExtendedStateSize));
  return area;
}

void Tracee::WriteExtendedState(const Bytes& area) const {
  iovec vector{const_cast<uint8_t*>(area.data()), area.size()};
  Request(PTRACE_SETREGSET, arch::ExtendedRegisterSet(), &vector, "write vector registers");
}

VectorRegisters Tracee::ReadVectorRegisters() const {
  return arch::FromExtendedState(ReadExtendedState());
}

void Tracee::WriteVectorRegisters(const VectorRegisters& registers) const {
  Bytes area = ReadExtendedState();
  arch::ToExtendedState(registers, area);
  WriteExtendedState(area);
}

siginfo_t Tracee::ReadSignalInfo() const {
  siginfo_t info{};
  Request(PTRACE_GETSIGINFO, 0, &info, "read a signal");
  // SIGKILL has moved the thread on from the stop that was reported.
  if (info.si_signo == SIGTRAP && info.si_code == (SIGTRAP | PTRACE_EVENT_EXIT << 8))
    throw TraceeGone();
  return info;
}

void Tracee::WriteSignalInfo(const siginfo_t& info) const {
  Request(PTRACE_SETSIGINFO, 0, &info, "write a signal");
}

uint64_t Tracee::ReadSignalMask() const {
  uint64_t mask = 0;
  Request(PTRACE_GETSIGMASK, sizeof mask, &mask, "read the signal mask");
  return mask;
}

void Tracee::WriteSignalMask(uint64_t mask) const {
  Request(PTRACE_SETSIGMASK, sizeof mask, &mask, "write the signal mask");
}

bool Tracee::HasPendingFault() const {
  return std::ranges::any_of(PeekSignals(id_, false), IsFault);
}

uint64_t Tracee::PendingSignals(bool of_process) const {
  uint64_t mask = 0;
  for (const siginfo_t& info : PeekSignals(id_, of_process))
    mask |= uint64_t{1} << (info.si_signo - 1);
  return mask;
}

uint64_t Tracee::ReadEventMessage() const {
  uint64_t message = 0;
  Request(PTRACE_GETEVENTMSG, 0, &message, "read an event");
  return message;
}

void Tracee::SetHardwareTraps(std::span<const arch::HardwareTrap> traps) const {
  Require(arch::SetHardwareTraps(id_, traps), "set a debug register");
}

void Tracee::SetHardwareBreakpoint(Address address) const {
  SetHardwareTraps(std::array{arch::HardwareTrap{.range = {address, 1}}});
}

std::optional<size_t> Tracee::TakeHardwareHit() const {
  std::optional<size_t> index;
  Require(arch::TakeHardwareHit(id_, index), "read a debug register");
  return index;
}

void Tracee::Resume(ResumeMode mode, int signal) {
  const std::optional<arch::KernelRegisters> cached = std::exchange(cached_, std::nullopt);
  if (std::exchange(changed_, false))
    Require(arch::WriteKernelRegisters(id_, *cached), "write registers");
  at_signal_stop_ = false;
  Request(RequestFor(mode), 0, AsData(signal), "resume a thread");
}

void Tracee::Interrupt() const { ptrace(PTRACE_INTERRUPT, Raw(id_), 0, 0); }

void Tracee::NoteStop(const Stop& stop) {
  cached_.reset();
  changed_ = false;
  at_signal_stop_ = stop.kind() == Stop::Kind::kSignal;
}

Stop Tracee::Accept(const Stop& stop) {
  NoteStop(stop);
  const Stop::Kind kind = stop.kind();
  // An exec under this id is another thread's, which has killed this one.
  if (kind == Stop::Kind::kDead || kind == Stop::Kind::kExiting || kind == Stop::Kind::kExec) {
    stops_->PutBack(stop);
    throw TraceeGone();
  }
  return stop;
}

Stop Tracee::Wait() {
  const auto stop = stops_->WaitFor(id_);
  if (!stop) throw TraceeGone();
  return Accept(*stop);
}

std::optional<Stop> Tracee::Wait(Nanoseconds deadline) {
  const auto stop = stops_->WaitFor(id_, deadline);
  if (!stop) return std::nullopt;
  return Accept(*stop);
}

}  // namespace flakerec
