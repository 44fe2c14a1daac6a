#include "recorder/tracee/transfer.h"

#include <sys/ptrace.h>
#include <sys/syscall.h>

#include "recorder/os/descriptor.h"
#include "recorder/x86/abi.h"

namespace flakerec {

void ReleaseForTransfer(Tracee& tracee, Address instruction) {
  Registers registers = tracee.registers();
  registers.set_ip(instruction);
  // With no descriptors and no timeout.
  arch::SetSyscallNumber(registers, SYS_ppoll);
  arch::SetSyscallArguments(registers, {});
  tracee.set_registers(registers);
  tracee.set_syscall_number(Tracee::kNoSyscall);
  tracee.WriteSignalMask(~uint64_t{0});
  tracee.Resume(ResumeMode::kDetach);
}

void SeizeTransferred(Tracee& tracee, int ptrace_options) {
  if (ptrace(PTRACE_SEIZE, Raw(tracee.id()), 0, ptrace_options) != 0)
    ThrowSystemError("cannot trace a fork of the test");
  tracee.Interrupt();
  tracee.Wait();
}

}  // namespace flakerec
