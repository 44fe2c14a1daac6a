#pragma once

#include <cstdint>

#include "recorder/syscalls/behavior.h"
#include "recorder/tracee/tracee.h"
#include "traces_schema/address.h"

namespace flakerec {

// Runs a stopped thread for the tracer's own ends. Signals stay pending meanwhile, so that the
// program sees nothing of it.
class RemoteSyscalls {
 public:
  explicit RemoteSyscalls(Tracee& tracee);
  RemoteSyscalls(const RemoteSyscalls&) = delete;
  RemoteSyscalls& operator=(const RemoteSyscalls&) = delete;
  ~RemoteSyscalls();

  // Resumes, and returns the first stop that the thread's own instructions cause.
  Stop Run(ResumeMode mode);

  // Brings the thread, from any stop, to the entry of syscall `number` at the `syscall` instruction
  // `instruction`. A syscall that it was about to make is dropped.
  void EnterSyscall(Address instruction, uint64_t number, Registers registers);

  // Makes a whole syscall and puts the registers back. The thread is then in no syscall.
  int64_t Call(Address instruction, uint64_t number, const syscalls::Arguments& arguments);

  // Brings the thread to a stop from which any signal can be delivered. It runs no instruction.
  void ReachSignalStop();

  // The signals that stay blocked afterwards.
  void set_final_mask(uint64_t mask) { final_mask_ = mask; }

 private:
  Tracee& tracee_;
  uint64_t final_mask_;
  uint64_t mask_;
};

}  // namespace flakerec
