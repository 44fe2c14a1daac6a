#pragma once

#include <csignal>
#include <cstdint>
#include <exception>
#include <optional>

#include "recorder/os/stops.h"
#include "recorder/x86/ptrace_registers.h"
#include "traces_schema/effect.h"
#include "traces_schema/ids.h"
#include "traces_schema/registers.h"

namespace flakerec {

// SIGKILL can take a stopped thread away between any two ptrace calls. Its last reports are then in
// the StopQueue, or on their way.
class TraceeGone : public std::exception {
 public:
  const char* what() const noexcept override { return "a traced thread was killed"; }
};

enum class ResumeMode { kRun, kUntilSyscall, kSkippingSyscalls, kOneInstruction, kDetach, kListen };

// A thread under ptrace. All but Interrupt need it to be stopped, and throw TraceeGone.
class Tracee {
 public:
  // The kernel's note of the current syscall, when there is none.
  static constexpr uint64_t kNoSyscall = ~uint64_t{0};

  Tracee(ThreadId id, StopQueue& stops) : id_(id), stops_(&stops) {}

  ThreadId id() const { return id_; }
  void set_id(ThreadId id) { id_ = id; }

  // Registers are cached, and written back on resuming.
  Registers registers() { return arch::FromKernelRegisters(Cached()); }
  void set_registers(const Registers& registers);
  void set_ip(Address address);
  uint64_t syscall_number() { return arch::CurrentSyscall(Cached()); }
  void set_syscall_number(uint64_t number);
  const arch::KernelRegisters& kernel_registers() { return Cached(); }
  void set_kernel_registers(const arch::KernelRegisters& registers);

  // The floating-point and vector registers, in this CPU's own layout.
  Bytes ReadExtendedState() const;
  void WriteExtendedState(const Bytes& area) const;
  VectorRegisters ReadVectorRegisters() const;
  void WriteVectorRegisters(const VectorRegisters& registers) const;

  siginfo_t ReadSignalInfo() const;
  void WriteSignalInfo(const siginfo_t& info) const;
  uint64_t ReadSignalMask() const;
  void WriteSignalMask(uint64_t mask) const;
  // An interrupt is reported ahead of a fault that has already happened.
  bool HasPendingFault() const;
  // As a mask: those that are pending for the thread itself, or for its process.
  uint64_t PendingSignals(bool of_process) const;
  uint64_t ReadEventMessage() const;
  // A killed thread is stopped again, at its exit, where ptrace works but answers for that stop.
  void RequireAlive() const { ReadSignalInfo(); }

  // These two replace all that the debug registers hold, and change no memory.
  void SetHardwareTraps(std::span<const arch::HardwareTrap> traps) const;
  void SetHardwareBreakpoint(Address address) const;
  // The index of the trap that has gone off.
  std::optional<size_t> TakeHardwareHit() const;

  void Resume(ResumeMode mode, int signal = 0);
  void Interrupt() const;

  // The next stop. Throws TraceeGone rather than return a death.
  Stop Wait();
  std::optional<Stop> Wait(Nanoseconds deadline);
  Stop RunToStop(ResumeMode mode, int signal = 0) {
    Resume(mode, signal);
    return Wait();
  }

  // For a stop that was taken from the queue by someone else.
  void NoteStop(const Stop& stop);

  // Whether resuming with a signal now would deliver it.
  bool at_signal_stop() const { return at_signal_stop_; }
  void LeaveSignalStop() { at_signal_stop_ = false; }

  // The tracer ran the thread through a job-control stop, which it still has to obey.
  bool owes_group_stop() const { return owes_group_stop_; }
  void set_owes_group_stop(bool owes) { owes_group_stop_ = owes; }

 private:
  arch::KernelRegisters& Cached();
  Stop Accept(const Stop& stop);
  void Request(int request, uint64_t address, const void* data, const char* action) const;

  ThreadId id_;
  StopQueue* stops_;
  std::optional<arch::KernelRegisters> cached_;
  bool changed_ = false;
  bool at_signal_stop_ = false;
  bool owes_group_stop_ = false;
};

// Whether an instruction raised the signal.
bool IsFault(const siginfo_t& info);

}  // namespace flakerec
