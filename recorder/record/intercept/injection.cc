#include "recorder/record/intercept/injection.h"

#include <sys/syscall.h>

#include <csignal>
#include <utility>

#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/instruction_traps.h"

namespace flakerec {
namespace {

using kernel::SignalBit;

void RestoreAction(Task& task, int signal) {
  task.memory().Store(kInjectionData, task.process->actions->Get(signal));
  Inject(task, SYS_rt_sigaction,
         {static_cast<uint64_t>(signal), kInjectionData.value(), 0, sizeof(uint64_t)});
}

}  // namespace

int64_t Inject(Task& task, uint64_t number, const syscalls::Arguments& arguments) {
  return RemoteSyscalls(task.tracee).Call(kInjectionInstruction, number, arguments);
}

bool StepUnseen(Task& task) {
  const bool has_stepped =
      RemoteSyscalls(task.tracee).Run(ResumeMode::kOneInstruction).signal() == SIGTRAP;
  RestoreIgnoredTrap(task);
  return has_stepped;
}

void HideOwnTrap(Task& task, int signal) {
  const SignalActions& actions = *task.process->actions;
  const auto progress = ReadBufferProgress(task);
  const uint64_t blocked = progress ? progress->blocked_signals : task.blocked_signals;
  const bool was_blocked = (blocked & SignalBit(signal)) != 0;
  if (was_blocked) task.tracee.WriteSignalMask(blocked);
  if (actions.IsExplicitlyIgnored(signal) || (was_blocked && actions.Get(signal).handler != 0)) {
    RestoreAction(task, signal);
  }
}

void RestoreIgnoredTrap(Task& task) {
  if (task.process->actions->IsExplicitlyIgnored(SIGTRAP)) RestoreAction(task, SIGTRAP);
}

void NoteForced(Task& task, int signal) {
  SignalActions& actions = *task.process->actions;
  if ((task.blocked_signals & SignalBit(signal)) != 0 || actions.IsExplicitlyIgnored(signal)) {
    actions.ResetHandler(signal);
    task.blocked_signals &= ~SignalBit(signal);
  }
}

void StopTrappingInstructions(Task& task) {
  if (!std::exchange(task.traps_instructions, false)) return;
  task.traps_timestamps = false;
  for (const auto& [number, arguments] : arch::CallsToEndTraps()) Inject(task, number, arguments);
}

std::optional<preload::Progress> ReadBufferProgress(const Task& task) {
  if (!task.has_unread_calls || task.space->buffer.settings().mode != preload::Mode::kRecord)
    return std::nullopt;
  return task.memory().Load<preload::Progress>(kProgressAddress);
}

}  // namespace flakerec
