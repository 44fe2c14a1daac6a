#include "recorder/record/position/rseq.h"

#include <sched.h>
#include <sys/syscall.h>

#include <cerrno>
#include <cstddef>
#include <utility>

#include "recorder/record/intercept/injection.h"

namespace flakerec {
namespace {

struct Registration {
  Address area;
  uint32_t size = 0;
  uint32_t signature = 0;
  uint32_t cpu = 0;  // As the thread was last told.
};

struct RseqState {
  std::optional<Registration> registration;
};

auto& RseqOf(auto& task) { return task.template state<RseqState>().registration; }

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
constexpr size_t kUsedSize = offsetof(Area, concurrency_id) + sizeof(uint32_t);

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
  auto& rseq = RseqOf(task);
  const Registration given{Address(call.arguments[0]), static_cast<uint32_t>(call.arguments[1]),
                           static_cast<uint32_t>(call.arguments[3])};
  const auto flags = static_cast<uint32_t>(call.arguments[2]);
  if (flags != 0 && flags != kUnregister) return -EINVAL;
  if (rseq) {
    if (rseq->area != given.area || rseq->size != given.size) return -EINVAL;
    if (rseq->signature != given.signature) return -EPERM;
    if (flags != kUnregister) return -EBUSY;
    rseq.reset();
    task.memory().Store(given.area, uint64_t{0xffffffff00000000});  // No CPU.
    return 0;
  }
  if (flags != 0 || given.size < kSmallestArea || given.area.value() % kSmallestArea != 0) {
    return -EINVAL;
  }
  if (task.memory().Read({given.area, kSmallestArea}).size() != kSmallestArea) return -EFAULT;
  rseq = given;
  return 0;
}

bool HasRseq(const Task& task) { return RseqOf(task).has_value(); }

void InheritRseq(const Task& parent, Task& child) { RseqOf(child) = RseqOf(parent); }

void ForgetRseq(Task& task) { RseqOf(task).reset(); }

void GiveRseqToKernel(Task& task) {
  if (const auto rseq = std::exchange(RseqOf(task), std::nullopt))
    Inject(task, SYS_rseq, {rseq->area.value(), rseq->size, 0, rseq->signature});
}

void PublishCpu(Task& task, EventBuilder& event) {
  auto& rseq = RseqOf(task);
  if (!rseq) return;
  rseq->cpu = AllowedCpu(task.id());
  const Area area = WithCpu(task.memory().Load<Area>(rseq->area), rseq->cpu);
  task.memory().TryWrite(rseq->area, BytesOf(area).first(kUsedSize));
  event.AddMemory({rseq->area, kUsedSize});
}

preload::RseqWatch RseqWatchFor(const Task& task) {
  auto& rseq = RseqOf(task);
  if (!rseq) return {};
  return {rseq->area.value(), uint64_t{rseq->cpu} << 32 | rseq->cpu};
}

void RecordContextSwitch(RecordSession& session, Task& task) {
  auto& rseq = RseqOf(task);
  if (!rseq) return;
  const auto area = task.memory().Load<Area>(rseq->area);
  if (area == WithCpu(area, rseq->cpu) && area.critical_section == 0) return;
  EventBuilder event(session.journal, task, event::Change());
  RecordPreemption(task, event);
  event.Commit();
}

void RecordPreemption(Task& task, EventBuilder& event) {
  auto& rseq = RseqOf(task);
  if (!rseq) return;
  const auto area = task.memory().Load<Area>(rseq->area);
  if (area != WithCpu(area, rseq->cpu)) PublishCpu(task, event);
  const Address pointer = rseq->area + offsetof(Area, critical_section);
  const uint64_t described_at = area.critical_section;
  if (described_at == 0) return;
  const auto section = task.memory().Load<CriticalSection>(described_at);
  task.memory().Store(pointer, uint64_t{0});
  event.AddMemory({pointer, sizeof described_at});
  Registers registers = task.tracee.registers();
  if (!AddressRange{Address(section.start), section.size}.Contains(registers.ip())) return;
  registers.set_ip(Address(section.abort_handler));
  task.tracee.set_registers(registers);
  event.Add(effect::SetRegisters{registers});
}

}  // namespace flakerec
