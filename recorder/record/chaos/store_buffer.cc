#include "recorder/record/chaos/store_buffer.h"

#include <sys/syscall.h>

#include <algorithm>

#include "recorder/os/hex.h"
#include "recorder/record/chaos/perturbation.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/model/event_builder.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/position/interruption.h"
#include "recorder/record/position/rseq.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

struct Store {
  Address address;
  Bytes before;
  Bytes after;
};

struct HiddenStores {
  std::vector<Store> stores;
  std::weak_ptr<AddressSpace> space;
};

struct Attempts {
  int count = 0;
};

bool IsInFrame(const Registers& registers, Address address) {
  constexpr uint64_t kFrames = 512;
  return address - (registers.sp() - arch::kRedZoneSize) < kFrames;
}

// The range of a `push` or a `call` takes in its neighbours, which another thread may be writing.
void TrimToChange(Store& store) {
  while (!store.after.empty() && store.after.back() == store.before.at(store.after.size() - 1))
    store.after.pop_back();
  store.before.resize(store.after.size());
  const auto same = std::ranges::mismatch(store.before, store.after).in1 - store.before.begin();
  store.address += same;
  store.before.erase(store.before.begin(), store.before.begin() + same);
  store.after.erase(store.after.begin(), store.after.begin() + same);
}

// Steps until the thread has made that many loads from memory that it has not stored to, and
// stands where replay can find it. Returns nothing if its buffer would have been drained before
// that.
std::optional<std::vector<Store>> StepToLoad(Task& task, int loads) {
  constexpr int kMostSteps = 60;  // Through the unoptimised wrappers of two atomic operations.
  using Flow = arch::Instruction::Flow;
  std::vector<Store> stores;
  const int wanted = loads;
  for (int steps = 0; steps < kMostSteps; ++steps) {
    const Registers registers = task.tracee.registers();
    const Bytes code = task.memory().Read({registers.ip(), arch::kMaxInstructionSize});
    const auto instruction = arch::Decode(code, registers.ip());
    if (!instruction || instruction->is_repeated || instruction->trapped ||
        instruction->stores_flags || instruction->flow == Flow::kSyscall ||
        instruction->flow == Flow::kFaults ||
        task.space->patches.Overlaps({registers.ip(), arch::kJumpSize}))
      return std::nullopt;

    const auto access = arch::ExplicitAccess(code, registers.ip(), registers);
    std::vector<arch::Access> writes = access && access->writes
                                           ? std::vector{*access}
                                           : arch::Accesses(code, registers.ip(), registers);
    std::erase_if(writes, [](const arch::Access& each) { return !each.writes; });
    // The size of an implicit access is not exact, which can be made up for only on the stack.
    const bool drains = instruction->is_atomic || instruction->is_fence ||
                        std::ranges::any_of(writes, [&](const arch::Access& each) {
                          return !each.is_certain || !((access && access->writes) ||
                                                       IsInFrame(registers, each.range.start));
                        });
    if (instruction->flow == Flow::kNext && (loads <= 0 || (drains && loads < wanted)))
      return stores;
    if (drains) return std::nullopt;
    const size_t known = stores.size();
    for (const arch::Access& each : writes)
      stores.push_back({each.range.start, task.memory().Read(each.range), {}});
    if (!StepUnseen(task)) return std::nullopt;
    for (Store& store : std::span(stores).subspan(known)) {
      store.after = task.memory().Read({store.address, store.before.size()});
      if (!access || !access->writes) TrimToChange(store);
    }
    std::erase_if(stores, [](const Store& store) { return store.after.empty(); });
    if (access && !access->writes && instruction->flow == Flow::kNext &&
        !IsInFrame(registers, access->range.start)) {
      loads -= std::ranges::none_of(stores, [&](const Store& store) {
        return access->range.Overlaps({store.address, store.after.size()});
      });
    }
  }
  return std::nullopt;
}

// As an event of `holder`, which has the turn and is at a recorded place.
void Drain(RecordSession& session, Task& holder, Task& owner) {
  const HiddenStores hidden = std::exchange(owner.state<HiddenStores>(), {});
  if (hidden.stores.empty() || hidden.space.lock() != holder.space) return;
  EventBuilder event(session.journal, holder, event::Change());
  for (const Store& store : hidden.stores) {
    if (holder.memory().WriteAsOwner(holder.id(), store.address, store.after))
      event.Add(effect::WriteMemory{store.address, store.after});
  }
  event.Commit();
}

// A buffer drains within microseconds, so before any thread has made a syscall or used up a slice.
class StoreBuffers final : public Perturbation {
 public:
  StoreBuffers(RecordSession& session, ChaosPolicy& policy) : Perturbation(session, policy) {
    session.TraceCalls({SYS_membarrier});
  }

  void OnResume(Task& task) override {
    if (std::exchange(has_slice_ended_, false)) return DrainAll(task);
    Drain(session_, task, task);
  }
  void OnSliceEnd(Task& /*task*/) override { has_slice_ended_ = true; }
  void OnCallEntry(Task& task, Call& call) override {
    // A new thread may as well have made these earlier.
    if (call.number != SYS_rseq && call.number != SYS_set_robust_list &&
        call.number != SYS_rt_sigprocmask)
      DrainAll(task);
  }
  void OnNativeRun(Task& task) override { DrainAll(task); }

 private:
  void DrainAll(Task& holder) {
    for (const auto& [id, owner] : holder.group()->members) {
      if (owner->space == holder.space) Drain(session_, holder, *owner);
    }
  }

  bool has_slice_ended_ = false;
};

}  // namespace

std::optional<Next> ConsiderHidingStore(RecordSession& session, ChaosPolicy& policy, Task& task,
                                        const Probe& probe, const Step& step) {
  constexpr int kMostAttempts = 24;  // Each may take a stop for every step, and a hash of memory.
  int& attempts = session.state<Attempts>().count;
  if (!policy.variations().SeedOf(VariationKind::kStores) || !step.access.writes ||
      step.access.frees || probe.instruction.is_atomic || probe.is_system ||
      step.sharing < Sharing::kPossible || attempts == kMostAttempts || !Turns::HasRival(task) ||
      // The stores of another process would not be drained in time.
      std::ranges::any_of(task.group()->members,
                          [&](const auto& member) { return member.second->space != task.space; }))
    return std::nullopt;
  const std::optional<uint64_t> bits = policy.variations().NextChance(VariationKind::kStores);
  if (!bits || *bits % 2 == 0) return std::nullopt;
  ++attempts;
  policy.Depart(task.id(), session.clock.now());
  session.scheduler->UncoverCode(task);
  const std::optional<std::vector<Store>> stores =
      StepToLoad(task, Random(*bits).OneOf({1, 1, 1, 2, 3, 5}));
  if (!stores) {
    RecordPosition(session, task);
    return Action::kStartRunning;
  }
  EventBuilder event = Arrive(session, task, event::Interruption{HashState(task)});
  RecordPreemption(task, event);
  std::for_each(stores->rbegin(), stores->rend(), [&](const Store& store) {
    task.memory().Write(store.address, store.before);
    event.Add(effect::WriteMemory{store.address, store.before});
  });
  event.Commit();
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
  task.state<HiddenStores>() = {*stores, task.space};
  policy.variations().Note(
      VariationKind::kStores,
      "a store to " + Hex(step.access.range.start) +
          " was still in its CPU's buffer, hidden from other threads, when its thread made its "
          "next load. A fence or a sequentially consistent store would prevent that",
      {{task.id(), session.journal.latest_event()}});
  // It then goes last.
  policy.NoteSpinning(task.id());
  Turns::Renew(task);
  return Action::kYield;
}

bool AreStoresHidden(const Task& task) {
  return std::ranges::any_of(task.group()->members, [](const auto& member) {
    return !member.second->template state<HiddenStores>().stores.empty();
  });
}

std::unique_ptr<Perturbation> MakeStoreBuffers(RecordSession& session, ChaosPolicy& policy) {
  if (!policy.variations().SeedOf(VariationKind::kStores)) return nullptr;
  return std::make_unique<StoreBuffers>(session, policy);
}

}  // namespace flakerec
