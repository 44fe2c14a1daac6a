#include "recorder/record/position/instructions.h"

#include <sys/ptrace.h>

#include "recorder/point/take_point.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/patch/site_patches.h"
#include "recorder/record/position/buffering.h"
#include "recorder/x86/cpu.h"
#include "recorder/x86/instruction.h"

namespace flakerec {
namespace {

void RecordSteppedInstruction(RecordSession& session, Task& task, const effect::PatchCode& patch,
                              const arch::Instruction& instruction) {
  const Registers before = task.tracee.registers();
  session.scheduler->UncoverCode(task);
  task.memory().Write(patch.address, patch.original);
  const bool has_run = RunToAddress(task.tracee, task.memory(), instruction.end());
  RestoreIgnoredTrap(task);
  EventBuilder event =
      Arrive(session, task, event::Instruction{instruction.trapped.value(), before});
  if (has_run) {
    task.memory().Write(patch.address, patch.replacement);
    for (const arch::Access& access : arch::Accesses(patch.original, patch.address, before)) {
      // No operand bounds what a save of the vector registers writes.
      if (access.writes)
        event.AddMemory({access.range.start,
                         access.range.size + (access.is_certain ? 0 : arch::ExtendedStateSize())});
    }
  } else {
    // It faults again, now as the program's own.
    const effect::PatchCode removal{patch.address, patch.original, patch.original, {}};
    event.Add(removal);
    task.space->patches.Add(removal);
  }
  event.Add(effect::SetRegisters{task.tracee.registers()});
  event.Commit();
}

void RecordEmulated(RecordSession& session, Task& task, const arch::Instruction& instruction,
                    Registers registers) {
  EventBuilder event =
      Arrive(session, task, event::Instruction{instruction.trapped.value(), registers});
  const bool in_loader = task.space->loader_code.Contains(instruction.address);
  arch::Emulate(instruction, in_loader ? arch::Asker::kLoader : arch::Asker::kProgram, registers,
                session.clock.timestamp());
  task.tracee.set_registers(registers);
  event.Add(effect::SetRegisters{registers});
  if (const effect::PatchCode* trap = task.space->patches.Covering(instruction.address))
    ConsiderPatchingTimestamp(session, task, effect::PatchCode(*trap), event);
  event.Commit();
}

}  // namespace

bool EmulateTrappedInstruction(RecordSession& session, Task& task, const siginfo_t& fault) {
  Registers registers = task.tracee.registers();
  const Address address = task.space->patches.SiteAhead(registers.ip()).value_or(registers.ip());
  registers.set_ip(address);
  const effect::PatchCode* patch = task.space->patches.Covering(address);
  std::optional<arch::Instruction> instruction;
  if (fault.si_signo == SIGILL && patch != nullptr && patch->address == address) {
    instruction = arch::Decode(patch->original, address);
  } else if (arch::IsInstructionTrap(fault)) {
    instruction = arch::Decode(task.memory().Read({address, arch::kMaxInstructionSize}), address);
  }
  if (!instruction || !instruction->trapped ||
      (instruction->is_stepped && arch::IsInstructionTrap(fault)))
    return false;

  HideOwnTrap(task, fault.si_signo);
  if (instruction->is_stepped) {
    RecordSteppedInstruction(session, task, *patch, *instruction);
    return true;
  }
  RecordEmulated(session, task, *instruction, registers);
  return true;
}

void RecordDivertedTimestamp(RecordSession& session, Task& task, const Registers& registers) {
  const Address site = registers.ip();
  RecordEmulated(session, task,
                 arch::Decode(task.space->patches.Covering(site)->original, site).value(),
                 registers);
}

bool EmulateUnrecorded(Task& task, const siginfo_t& fault) {
  Registers registers = task.tracee.registers();
  const Address stopped_at = registers.ip();
  const Address address =
      task.process->unrecorded_patches.SiteAhead(stopped_at).value_or(stopped_at);
  const effect::PatchCode* patch = task.process->unrecorded_patches.Covering(address);
  std::optional<arch::Instruction> instruction;
  if (fault.si_signo == SIGILL && patch != nullptr) {
    registers.set_ip(address);
    if (const auto next = task.process->unrecorded_patches.AfterSpin(registers)) {
      task.tracee.set_ip(*next);
      return true;
    }
    const CodePatches& patches = task.process->unrecorded_patches;
    registers.set_ip(patches.AfterProbe(address).value_or(patches.RunningAddress(address)));
    if (registers.ip() == address) instruction = arch::Decode(patch->original, address);
  } else if (arch::IsInstructionTrap(fault)) {
    const int64_t word = ptrace(PTRACE_PEEKTEXT, Raw(task.id()), address.value(), 0);
    instruction = arch::Decode(BytesOf(word), address);
  }
  if (instruction && instruction->trapped && !instruction->is_stepped)
    arch::Emulate(*instruction, arch::Asker::kProgram, registers);
  task.tracee.set_registers(registers);
  return registers.ip() != address;
}

}  // namespace flakerec
