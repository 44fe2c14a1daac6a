#include "recorder/tracee/tracee.h"

#include <elf.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstddef>
#include <string>
#include <utility>

#include "recorder/os/descriptor.h"
#include "recorder/x86/cpu.h"
#include "recorder/x86/extended_state.h"

namespace flakerec {
namespace {

using Kernel = user_regs_struct;
constexpr std::array<decltype(&Kernel::rax), kRegisterCount> kFields = {
    &Kernel::rax, &Kernel::rcx, &Kernel::rdx,    &Kernel::rbx,     &Kernel::rsp,
    &Kernel::rbp, &Kernel::rsi, &Kernel::rdi,    &Kernel::r8,      &Kernel::r9,
    &Kernel::r10, &Kernel::r11, &Kernel::r12,    &Kernel::r13,     &Kernel::r14,
    &Kernel::r15, &Kernel::rip, &Kernel::eflags, &Kernel::fs_base, &Kernel::gs_base};

const void* AsData(uint64_t value) { return reinterpret_cast<const void*>(value); }

uint64_t VectorRegisterSet() { return arch::HasXsave() ? NT_X86_XSTATE : NT_PRFPREG; }

uint64_t DebugRegisterOffset(int index) {
  return offsetof(user, u_debugreg) + index * sizeof(uint64_t);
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

}  // namespace

user_regs_struct ToKernelRegisters(const Registers& registers) {
  Kernel kernel{};
  for (size_t index = 0; index < kRegisterCount; ++index) {
    kernel.*kFields[index] = registers.values[index];
  }
  return kernel;
}

bool IsFault(const siginfo_t& info) {
  const int signal = info.si_signo;
  return info.si_code > 0 && (signal == SIGSEGV || signal == SIGBUS || signal == SIGILL ||
                              signal == SIGFPE || signal == SIGTRAP || signal == SIGSYS);
}

void Tracee::Request(int request, uint64_t address, const void* data, const char* action) const {
  if (syscall(SYS_ptrace, request, Raw(id_), address, data) >= 0) return;
  if (errno == ESRCH) throw TraceeGone();
  ThrowSystemError(std::string("ptrace cannot ") + action);
}

user_regs_struct& Tracee::Cached() {
  if (!cached_) {
    user_regs_struct read{};
    Request(PTRACE_GETREGS, 0, &read, "read registers");
    cached_ = read;
  }
  return *cached_;
}

const user_regs_struct& Tracee::kernel_registers() { return Cached(); }

void Tracee::set_kernel_registers(const user_regs_struct& registers) {
  cached_ = registers;
  changed_ = true;
}

Registers Tracee::registers() {
  const Kernel& kernel = Cached();
  Registers registers;
  for (size_t index = 0; index < kRegisterCount; ++index) {
    registers.values[index] = kernel.*kFields[index];
  }
  return registers;
}

void Tracee::set_registers(const Registers& registers) {
  Kernel& kernel = Cached();
  for (size_t index = 0; index < kRegisterCount; ++index) {
    changed_ |= kernel.*kFields[index] != registers.values[index];
    kernel.*kFields[index] = registers.values[index];
  }
}

uint64_t Tracee::syscall_number() { return Cached().orig_rax; }

void Tracee::set_syscall_number(uint64_t number) {
  changed_ |= Cached().orig_rax != number;
  Cached().orig_rax = number;
}

Bytes Tracee::ReadExtendedState() const {
  Bytes area(arch::ExtendedStateSize());
  iovec vector{area.data(), area.size()};
  Request(PTRACE_GETREGSET, VectorRegisterSet(), &vector, "read vector registers");
  if (arch::HasXsave()) area.resize(vector.iov_len);
  return area;
}

void Tracee::WriteExtendedState(const Bytes& area) const {
  iovec vector{const_cast<uint8_t*>(area.data()), area.size()};
  Request(PTRACE_SETREGSET, VectorRegisterSet(), &vector, "write vector registers");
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
  std::array<siginfo_t, 32> pending;
  __ptrace_peeksiginfo_args query{0, 0, pending.size()};
  while (true) {
    const int64_t count = syscall(SYS_ptrace, PTRACE_PEEKSIGINFO, Raw(id_), &query, pending.data());
    if (count <= 0) return false;
    if (std::any_of(pending.begin(), pending.begin() + count, IsFault)) return true;
    if (count < query.nr) return false;
    query.off += count;
  }
}

uint64_t Tracee::ReadEventMessage() const {
  uint64_t message = 0;
  Request(PTRACE_GETEVENTMSG, 0, &message, "read an event");
  return message;
}

void Tracee::SetHardwareBreakpoint(std::optional<Address> address) const {
  if (address) WriteDebugRegister(0, address->value());
  WriteDebugRegister(7, address ? 1 : 0);
}

uint64_t Tracee::ReadDebugRegister(int index) const {
  uint64_t value = 0;
  Request(PTRACE_PEEKUSER, DebugRegisterOffset(index), &value, "read a debug register");
  return value;
}

void Tracee::WriteDebugRegister(int index, uint64_t value) const {
  Request(PTRACE_POKEUSER, DebugRegisterOffset(index), AsData(value), "set a debug register");
}

void Tracee::Resume(ResumeMode mode, int signal) {
  const std::optional<user_regs_struct> cached = std::exchange(cached_, std::nullopt);
  if (std::exchange(changed_, false)) Request(PTRACE_SETREGS, 0, &*cached, "write registers");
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
