#include "recorder/record/native_state.h"

#include <asm/prctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <utility>

#include "recorder/record/probing.h"
#include "recorder/record/running.h"

namespace flakerec {
namespace {

void RestoreCode(Task& task) {
  AddressSpace& space = *task.space;
  LiftProbes(task);
  for (const effect::PatchCode& patch : space.patches.All()) {
    // The loader's jumps trap nowhere, and a thread may be between two of them.
    if (patch.stub.is_null() && patch.replacement.size() > 1) continue;
    // The test may have written its own code there since.
    if (space.memory.Read({patch.address, patch.replacement.size()}) == patch.replacement)
      space.memory.Write(patch.address, patch.original);
    space.patches.Add({patch.address, patch.original, patch.original, {}});
  }
  for (const effect::PatchCode& jump : std::exchange(space.vdso_returns, {})) {
    if (space.memory.Read({jump.address, jump.original.size()}) == jump.original)
      space.memory.Write(jump.address, jump.replacement);
  }
}

}  // namespace

void StopTrappingInstructions(Task& task) {
  if (!std::exchange(task.traps_instructions, false)) return;
  Inject(task, SYS_prctl, {PR_SET_TSC, PR_TSC_ENABLE});
  Inject(task, SYS_arch_prctl, {ARCH_SET_CPUID, 1});
}

void RestoreNativeState(Task& task) {
  RestoreCode(task);
  StopTrappingInstructions(task);
  task.split_update.reset();
  if (const auto rseq = std::exchange(task.rseq, std::nullopt))
    Inject(task, SYS_rseq, {rseq->area.value(), rseq->size, 0, rseq->signature});
}

}  // namespace flakerec
