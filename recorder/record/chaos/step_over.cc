#include "recorder/record/chaos/step_over.h"

#include <span>

#include "recorder/record/chaos/probed_code.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/x86/moves.h"

namespace flakerec {
namespace {

bool Emulate(Task& task, const Probe& probe) {
  const arch::MemoryPort memory{[&](Address address, std::span<uint8_t> into) {
                                  return task.memory().ReadAsOwner(task.id(), address, into);
                                },
                                [&](Address address, std::span<const uint8_t> bytes) {
                                  return task.memory().WriteAsOwner(task.id(), address, bytes);
                                }};
  Registers registers = task.tracee.registers();
  if (!arch::EmulateMove(probe.code, registers, memory)) return false;
  task.tracee.set_registers(registers);
  // It is no longer unmoved.
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
  return true;
}

}  // namespace

void StepOver(Task& task, const Probe& probe) {
  if (Emulate(task, probe)) return;
  Breakpoints& breakpoints = ProbesOf(task)->breakpoints;
  breakpoints.Uncover(probe);
  const bool has_stepped = StepUnseen(task);
  breakpoints.Cover(probe);
  // It is about to fault again, for the program to see.
  if (!has_stepped) breakpoints.Retire(probe, true);
}

}  // namespace flakerec
