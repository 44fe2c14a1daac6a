#include "recorder/record/rseq.h"

#include <sched.h>

#include <cerrno>
#include <cstddef>

namespace flakerec {
namespace {

struct Area {
  uint32_t cpu_at_start;
  uint32_t cpu;
  uint64_t critical_section;
  uint32_t flags;
  uint32_t node;
  uint32_t concurrency_id;

  bool operator==(const Area&) const = default;
};

// Without the padding, which is the program's.
constexpr size_t kAreaSize = offsetof(Area, concurrency_id) + sizeof(uint32_t);

Area WithCpu(Area area, uint32_t cpu) {
  area.cpu_at_start = area.cpu = cpu;
  // Threads of one process never run together, so all may have the same id.
  area.node = area.concurrency_id = 0;
  return area;
}

struct CriticalSection {
  uint32_t version;
  uint32_t flags;
  uint64_t start;
  uint64_t size;
  uint64_t abort_handler;
};

constexpr uint32_t kSmallestArea = 32;
constexpr uint32_t kUnregister = 1;

uint32_t AllowedCpu(ThreadId thread) {
  const int current = sched_getcpu();
  cpu_set_t allowed;
  if (sched_getaffinity(Raw(thread), sizeof allowed, &allowed) != 0 ||
      CPU_ISSET(current, &allowed)) {
    return current;
  }
  uint32_t cpu = 0;
  while (!CPU_ISSET(cpu, &allowed)) ++cpu;
  return cpu;
}

}  // namespace

int64_t EmulateRseq(Task& task, const Call& call) {
  const RestartableSequences given{Address(call.arguments[0]),
                                   static_cast<uint32_t>(call.arguments[1]),
                                   static_cast<uint32_t>(call.arguments[3])};
  const auto flags = static_cast<uint32_t>(call.arguments[2]);
  if (flags != 0 && flags != kUnregister) return -EINVAL;
  if (task.rseq) {
    if (task.rseq->area != given.area || task.rseq->size != given.size) return -EINVAL;
    if (task.rseq->signature != given.signature) return -EPERM;
    if (flags != kUnregister) return -EBUSY;
    task.rseq.reset();
    task.memory().Store(given.area, uint64_t{0xffffffff00000000});  // No CPU.
    return 0;
  }
  if (flags != 0 || given.size < kSmallestArea || given.area.value() % kSmallestArea != 0) {
    return -EINVAL;
  }
  if (task.memory().Read({given.area, kSmallestArea}).size() != kSmallestArea) return -EFAULT;
  task.rseq = given;
  return 0;
}

void PublishCpu(Task& task, Entry& entry) {
  if (!task.rseq) return;
  task.rseq->cpu = AllowedCpu(task.id());
  const Area area = WithCpu(task.memory().Load<Area>(task.rseq->area), task.rseq->cpu);
  task.memory().TryWrite(task.rseq->area, BytesOf(area).first(kAreaSize));
  entry.AddMemory({task.rseq->area, kAreaSize});
}

preload::RseqWatch RseqWatchFor(const Task& task) {
  if (!task.rseq) return {};
  return {task.rseq->area.value(), uint64_t{task.rseq->cpu} << 32 | task.rseq->cpu};
}

void RecordContextSwitch(Tree& tree, Task& task) {
  if (!task.rseq) return;
  const auto area = task.memory().Load<Area>(task.rseq->area);
  if (area == WithCpu(area, task.rseq->cpu) && area.critical_section == 0) return;
  Entry entry(tree.journal, task, event::Change());
  RecordPreemption(task, entry);
  entry.Commit();
}

void RecordPreemption(Task& task, Entry& entry) {
  if (!task.rseq) return;
  const auto area = task.memory().Load<Area>(task.rseq->area);
  if (area != WithCpu(area, task.rseq->cpu)) PublishCpu(task, entry);
  const Address pointer = task.rseq->area + offsetof(Area, critical_section);
  const uint64_t described_at = area.critical_section;
  if (described_at == 0) return;
  const auto section = task.memory().Load<CriticalSection>(described_at);
  task.memory().Store(pointer, uint64_t{0});
  entry.AddMemory({pointer, sizeof described_at});
  Registers registers = task.tracee.registers();
  if (!AddressRange{Address(section.start), section.size}.Contains(registers.ip())) return;
  registers.set_ip(Address(section.abort_handler));
  task.tracee.set_registers(registers);
  entry.Add(effect::SetRegisters{registers});
}

}  // namespace flakerec
