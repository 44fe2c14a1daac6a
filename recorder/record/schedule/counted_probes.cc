#include "recorder/record/schedule/counted_probes.h"

#include "preload/overrides.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/patch/site_patches.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/position/interruption.h"
#include "recorder/record/schedule/split_update.h"
#include "recorder/record/schedule/wait_history.h"
#include "recorder/schedule/random.h"

namespace flakerec {
namespace {

constexpr Address kProbeSchedule{preload::kProbeScheduleAddress};

}  // namespace

void PlaceCountedProbes(RecordSession& session, Task& task, std::span<const Address> sites,
                        int64_t widest_gap, uint64_t seed) {
  // Some 20 ms, and 25 MB of trace before it is compressed.
  constexpr uint64_t kMostVisits = 1'000'000;
  if (!session.journal.active() || !MayPatchCalls(session, task)) return;
  // Its instruction would no longer follow at once.
  for (const auto& [id, member] : task.group()->members) CancelSplitUpdate(*member);
  Random random(seed);
  const auto gap = static_cast<uint64_t>(random.Between(1, random.Between(2, widest_gap)));
  task.memory().Store(kProbeSchedule, preload::ProbeSchedule{random.Next(), kMostVisits,
                                                             random.Below(2 * gap), gap << 8});
  EventBuilder event(session.journal, task, event::Change());
  CodeEditor editor(task, event);
  for (const Address site : sites) PatchProbe(editor, site);
  editor.Finish();
  event.Commit();
}

std::optional<Next> HandleCountedProbeTrap(RecordSession& session, Task& task,
                                           const siginfo_t& fault) {
  AddressSpace& space = *task.space;
  Registers registers = task.tracee.registers();
  const std::optional<Address> site = space.patches.SiteAhead(registers.ip());
  const std::optional<Address> copy = site ? space.patches.AfterProbe(*site) : std::nullopt;
  if (fault.si_signo != SIGILL || !site || !copy || registers.ip() == *copy) return std::nullopt;
  HideOwnTrap(task, SIGILL);
  if (space.runs_in_parallel) {
    task.tracee.set_ip(*copy);
    return Action::kKeepRunning;
  }
  registers.set_ip(*site);
  RecordBeforeSyscall(session, task, registers);
  // Whatever would have the buffer decline again must end here, or the thread would never pass.
  NoteNotPaused(task);
  if (!space.buffer.settings().takes_spins || IsNextCallTraced(task) ||
      task.memory().Load<preload::ProbeSchedule>(kProbeSchedule).visits_left == 0) {
    RemovePatch(session, task, effect::PatchCode(*space.patches.Covering(*site)));
    return Action::kContinue;
  }
  // After a run of these, the buffer is lent the other threads.
  NoteWaitOrYield(task, Now());
  return Turns::HasRival(task) ? Action::kYield : Action::kContinue;
}

}  // namespace flakerec
