#include "recorder/record/schedule/split_update.h"

#include <sched.h>

#include <algorithm>
#include <utility>

#include "recorder/x86/instruction.h"

namespace flakerec {
namespace {

struct SplitUpdate {
  Address instruction;  // Null if there is none.
  effect::WriteMemory loaded;
};

}  // namespace

bool SharesOnlyCpu(const RecordSession& session, const Task& task) {
  const cpu_set_t own = session.shared_core.AffinityOf(task.id());
  return CPU_COUNT(&own) == 1 &&
         std::ranges::any_of(task.group()->members, [&](const auto& member) {
           const cpu_set_t other = session.shared_core.AffinityOf(member.first);
           return member.first != task.id() && CPU_EQUAL(&own, &other);
         });
}

void BeginSplitUpdate(const RecordSession& session, Task& task, std::span<const uint8_t> code) {
  const Registers registers = task.tracee.registers();
  const auto instruction = arch::Decode(code, registers.ip());
  if (!instruction || !instruction->updates_memory) return;
  const auto access = arch::ExplicitAccess(code, registers.ip(), registers);
  if (!access || !access->is_certain || SharesOnlyCpu(session, task)) return;
  task.state<SplitUpdate>() = {registers.ip(),
                               {access->range.start, task.memory().Read(access->range)}};
}

bool RestoreSplitUpdate(RecordSession& session, Task& task) {
  if (!HasSplitUpdate(task)) return false;
  const auto [instruction, loaded] = std::exchange(task.state<SplitUpdate>(), {});
  if (instruction != task.tracee.registers().ip() || SharesOnlyCpu(session, task)) return false;
  if (task.memory().Read({loaded.address, loaded.bytes.size()}) == loaded.bytes ||
      !task.memory().WriteAsOwner(task.id(), loaded.address, loaded.bytes)) {
    return false;
  }
  EventBuilder event(session.journal, task, event::Change());
  event.Add(loaded);
  event.Commit();
  return true;
}

bool HasSplitUpdate(const Task& task) { return !task.state<SplitUpdate>().instruction.is_null(); }

void CancelSplitUpdate(Task& task) { task.state<SplitUpdate>() = {}; }

}  // namespace flakerec
