#include "recorder/record/syscalls/exit_futexes.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <utility>

namespace flakerec {
namespace {

struct ExecFutexes : std::vector<ExitFutex> {};

void AddRobustFutexes(const Task& task, std::vector<ExitFutex>& futexes) {
  struct Head {
    uint64_t next;
    uint64_t futex_offset;
    uint64_t pending;
  };
  uint64_t pointer = 0;
  size_t size = 0;
  if (syscall(SYS_get_robust_list, Raw(task.id()), &pointer, &size) != 0 || pointer == 0) return;
  const Address list(pointer);
  const auto head = task.memory().Load<Head>(list);
  // The lowest bit of a link marks a priority-inheriting futex.
  auto add = [&](uint64_t link) {
    const Address address((link & ~uint64_t{1}) + head.futex_offset);
    const auto value = task.memory().Load<uint32_t>(address);
    if ((value & FUTEX_TID_MASK) == static_cast<uint32_t>(Raw(task.id()))) {
      futexes.push_back({address, (value & FUTEX_WAITERS) | FUTEX_OWNER_DIED});
    }
  };
  uint64_t link = head.next;
  for (int count = 0; count < ROBUST_LIST_LIMIT && link != 0 && Address(link) != list; ++count) {
    add(link);
    link = task.memory().Load<uint64_t>(link & ~uint64_t{1});
  }
  if (head.pending != 0) add(head.pending);
}

}  // namespace

std::vector<ExitFutex> FindExitFutexes(const Task& task, bool process_survives) {
  bool has_survivor = false;
  bool memory_survives = false;
  for (const auto& [id, other] : task.group()->members) {
    if (other == &task || other->is_ending() ||
        (other->process == task.process &&
         (!process_survives || (other->call && other->call->is_exec())))) {
      continue;
    }
    has_survivor = true;
    memory_survives = other->space == task.space;
    if (memory_survives) break;
  }
  std::vector<ExitFutex> futexes;
  if (has_survivor) AddRobustFutexes(task, futexes);
  const Address cleared = task.state<ExitFutexAddresses>().cleared_word;
  if (memory_survives && !cleared.is_null() &&
      task.memory().Read({cleared, sizeof(uint32_t)}).size() == sizeof(uint32_t)) {
    futexes.push_back({cleared, 0});
  }
  return futexes;
}

void AddExitFutexes(const Task& task, const std::vector<ExitFutex>& futexes, Event& event) {
  for (const ExitFutex& futex : futexes) {
    // A priority-inheriting futex may have a new owner by now.
    Bytes value = task.memory().Read({futex.address, sizeof futex.value});
    if (value.empty()) value.assign(BytesOf(futex.value).begin(), BytesOf(futex.value).end());
    event.effects.emplace_back(effect::WriteMemory{futex.address, value});
  }
}

void NoteExecFutexes(Task& task) { task.state<ExecFutexes>() = {FindExitFutexes(task, false)}; }

void RecordExecFutexes(RecordSession& session, Task& task) {
  const std::vector<ExitFutex> futexes = std::exchange(task.state<ExecFutexes>(), {});
  task.state<ExitFutexAddresses>() = {};
  if (futexes.empty() || !task.call || !task.recorded_as) return;
  Event change{*task.recorded_as, event::Change(), {}, std::nullopt};
  AddExitFutexes(task, futexes, change);
  session.journal.Append(change);
}

}  // namespace flakerec
