#include "recorder/record/position/spin_loops.h"

#include <algorithm>

#include "recorder/point/idle_loop.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/patch/code_editor.h"
#include "recorder/record/patch/site_patches.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/position/idle_loops.h"

namespace flakerec {
namespace {

struct SpinSearch {
  int gap = 1;
  int preemptions = 0;  // Since the last look.
  int patches = 0;
};

}  // namespace

std::optional<Address> LookForSpin(RecordSession& session, Task& task) {
  constexpr int kLongestGap = 256;  // A look takes a stop for each step, as long as a slice in all.
  constexpr int kMostPatches = 4096;  // Each takes a slot for good.
  auto& search = task.space->state<SpinSearch>();
  if (!Turns::HasRival(task) || !session.journal.active() || session.stopping ||
      !session.scheduler->MayTrapSpins() || session.options.clock != Clock::kState ||
      !MayPatchCalls(session, task) || search.patches == kMostPatches ||
      ++search.preemptions < search.gap || IsIdleLoopCheckAwaited(*task.group())) {
    return std::nullopt;
  }
  const auto site = FindSpinSite(task.tracee, task.memory(), task.space->patches);
  RestoreIgnoredTrap(task);
  search.preemptions = 0;
  search.gap = std::min(2 * search.gap, kLongestGap);
  return site;
}

void TrapSpin(RecordSession& session, Task& task, Address site) {
  EventBuilder event(session.journal, task, event::Change());
  CodeEditor editor(task, event);
  PatchSpin(editor, site);
  editor.Finish();
  event.Commit();
  if (task.space->patches.SpinAt(site) == nullptr) return;
  task.space->has_learnt_spins = true;
  session.turns.policy().NoteLearntSpin(task.id(), Now());
  // Where one thread spins, the others are likely to.
  auto& search = task.space->state<SpinSearch>();
  search = {1, 0, search.patches + 1};
}

void RecordSpin(RecordSession& session, Task& task, Registers registers) {
  EventBuilder event =
      Arrive(session, task, event::Instruction{TrappedInstruction::kSpin, registers});
  registers.set_ip(task.space->patches.AfterSpin(registers).value());
  task.tracee.set_registers(registers);
  event.Add(effect::SetRegisters{registers});
  event.Commit();
}

std::optional<Next> HandleSpinTrap(RecordSession& session, Task& task, const siginfo_t& fault) {
  const CodePatches& patches = task.space->patches;
  Registers registers = task.tracee.registers();
  const std::optional<Address> site = patches.SiteAhead(registers.ip());
  if (fault.si_signo != SIGILL || !site || patches.SpinAt(*site) == nullptr) return std::nullopt;
  HideOwnTrap(task, SIGILL);
  registers.set_ip(*site);
  RecordSpin(session, task, registers);

  session.turns.policy().NoteLearntSpin(task.id(), Now());
  session.scheduler->OnLearntSpin(task);
  // A check for an idle loop must step through the program's own code.
  if (IsIdleLoopCheckDue(task)) {
    RemovePatch(session, task, effect::PatchCode(*patches.SpinAt(*site)));
    auto& search = task.space->state<SpinSearch>();
    search = {1, 0, search.patches};
  }
  return Turns::HasRival(task) ? Action::kYield : Action::kContinue;
}

}  // namespace flakerec
