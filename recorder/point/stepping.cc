#include "recorder/point/stepping.h"

#include "recorder/x86/register_roles.h"

namespace flakerec {

std::optional<Stop> StepInstruction(Tracee& tracee, const Memory& memory, const Runner& run) {
  const auto instruction = InstructionAt(memory, tracee.registers().ip());
  const std::optional<Stop> stop = run(ResumeMode::kOneInstruction);
  if (instruction && instruction->stores_flags && IsStep(tracee, stop)) {
    const Address stored = tracee.registers().sp();
    memory.Store<uint16_t>(stored, memory.Load<uint16_t>(stored) & ~arch::kSingleStepFlag);
  }
  return stop;
}

bool IsStep(const Tracee& tracee, const std::optional<Stop>& stop) {
  return stop && stop->kind() == Stop::Kind::kSignal && stop->signal() == SIGTRAP &&
         tracee.ReadSignalInfo().si_code == TRAP_TRACE;
}

bool IsPlain(const arch::Instruction& instruction) {
  using enum arch::Instruction::Flow;
  return instruction.flow != kSyscall && instruction.flow != kFaults && !instruction.trapped &&
         !instruction.is_repeated && !instruction.stores_flags;
}

}  // namespace flakerec
