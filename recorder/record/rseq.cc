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
};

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
  auto area = task.memory().Load<Area>(task.rseq->area);
  area.cpu_at_start = area.cpu = AllowedCpu(task.id());
  // Threads of one process never run together, so all may have the same id.
  area.node = area.concurrency_id = 0;
  task.memory().TryWrite(task.rseq->area, BytesOf(area));
  entry.AddMemory({task.rseq->area, sizeof area});
}

void AbortCriticalSection(Task& task, Entry& entry) {
  if (!task.rseq) return;
  const Address pointer = task.rseq->area + offsetof(Area, critical_section);
  const auto described_at = task.memory().Load<uint64_t>(pointer);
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
