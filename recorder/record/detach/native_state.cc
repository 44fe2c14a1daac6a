#include "recorder/record/detach/native_state.h"

#include <sys/syscall.h>
#include <sys/time.h>

#include <utility>

#include "recorder/record/intercept/injection.h"
#include "recorder/record/position/rseq.h"
#include "recorder/record/signals/resending.h"
#include "recorder/record/time/signal_timers.h"

namespace flakerec {
namespace {

void RestoreCode(Task& task) {
  AddressSpace& space = *task.space;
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

void GiveTimersToKernel(RecordSession& session, Task& task) {
  for (const auto& [id, setting] : TakeSignalTimers(session, *task.process)) {
    task.memory().Store(kInjectionData, setting);
    if (id) {
      Inject(task, SYS_timer_settime, {static_cast<uint64_t>(*id), 0, kInjectionData.value()});
    } else {
      Inject(task, SYS_setitimer, {ITIMER_REAL, kInjectionData.value()});
    }
  }
}

}  // namespace

void RestoreNativeState(RecordSession& session, Task& task) {
  session.scheduler->OnNativeRun(task);
  RestoreCode(task);
  StopTrappingInstructions(task);
  GiveRseqToKernel(task);
  GiveTimersToKernel(session, task);
  RestoreResentSignals(task);
}

}  // namespace flakerec
