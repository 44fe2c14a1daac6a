#include "recorder/record/split_update.h"

#include <sched.h>

#include <algorithm>
#include <utility>

#include "recorder/record/running.h"
#include "recorder/x86/instruction.h"

namespace flakerec {

bool SharesOnlyCpu(const Tree& tree, const Task& task) {
  const cpu_set_t own = tree.shared_core.AffinityOf(task.id());
  return CPU_COUNT(&own) == 1 && std::ranges::any_of(task.group->members, [&](const auto& member) {
           const cpu_set_t other = tree.shared_core.AffinityOf(member.first);
           return member.first != task.id() && CPU_EQUAL(&own, &other);
         });
}

void BeginSplitUpdate(const Tree& tree, Task& task, std::span<const uint8_t> code) {
  const Registers registers = task.tracee.registers();
  const auto instruction = arch::Decode(code, registers.ip());
  if (!instruction || !instruction->updates_memory) return;
  const auto access = arch::ExplicitAccess(code, registers.ip(), registers);
  if (!access || !access->is_certain || SharesOnlyCpu(tree, task)) return;
  task.split_update = {registers.ip(), {access->range.start, task.memory().Read(access->range)}};
}

bool RestoreSplitUpdate(Tree& tree, Task& task) {
  const std::optional<SplitUpdate> update = std::exchange(task.split_update, std::nullopt);
  if (!update || update->instruction != task.tracee.registers().ip() || SharesOnlyCpu(tree, task))
    return false;
  const effect::WriteMemory& loaded = update->loaded;
  if (task.memory().Read({loaded.address, loaded.bytes.size()}) == loaded.bytes ||
      !task.memory().WriteAsOwner(task.id(), loaded.address, loaded.bytes)) {
    return false;
  }
  Entry entry(tree.journal, task, event::Change());
  entry.Add(loaded);
  entry.Commit();
  return true;
}

void FinishSplitUpdate(Tree& tree, Task& task) {
  if (RestoreSplitUpdate(tree, task)) StepUnseen(task);
}

}  // namespace flakerec
