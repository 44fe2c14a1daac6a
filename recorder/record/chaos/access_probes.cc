#define XXH_INLINE_ALL
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <xxhash.h>

#include <algorithm>
#include <csignal>
#include <cstring>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "recorder/os/proc.h"
#include "recorder/probe/breakpoints.h"
#include "recorder/probe/probe_map.h"
#include "recorder/record/chaos/choices.h"
#include "recorder/record/chaos/perturbation.h"
#include "recorder/record/chaos/probed_code.h"
#include "recorder/record/chaos/probed_step.h"
#include "recorder/record/chaos/step_over.h"
#include "recorder/record/chaos/store_buffer.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/position/interruption.h"
#include "recorder/record/position/rseq.h"
#include "recorder/record/schedule/split_update.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/assembler.h"
#include "recorder/x86/instruction.h"

namespace flakerec {
namespace {

// One repeated state may be chance, as only a little of it is sampled.
constexpr int kStaleHitsOfSpin = 4;

using Frames = ProbedThread::Frames;

// So that the buffer leaves to the recorder any call that would change the code there.
void GuardCode(AddressSpace& space, AddressRange range) {
  for (Address chunk = range.start; chunk < range.end(); chunk += preload::kPatchedChunkSize)
    space.buffer.NotePatch(chunk);
  space.buffer.NotePatch(range.end());
  space.buffer.SharePatches(space.memory);
}

ProbedCode& ProbedCodeOf(const Task& task, const ChaosPlan& plan) {
  AddressSpace& space = *task.space;
  const auto locate = [&space](Address address) -> std::optional<FileWindow> {
    const FileRegion* region = space.files.At(address);
    if (region == nullptr || region->shared || !region->file->descriptor.valid())
      return std::nullopt;
    GuardCode(space, region->range);
    return FileWindow{region->range, region->file_offset, region->file->descriptor.get(),
                      region->file->name};
  };
  std::unique_ptr<ProbedCode>& probed = ProbesOf(task);
  if (!probed) {
    const auto skips = [&plan](uint64_t name) {
      return std::ranges::binary_search(plan.skipped_sites, SiteName{name});
    };
    probed = std::make_unique<ProbedCode>(locate, skips, space.memory, space.patches);
    probed->end_of_globals = InitialProgramBreak(task.id());
  }
  return *probed;
}

// Finds the functions that are under way, and that no probe has led to.
void ExploreStack(Task& task, bool frames_are_shared) {
  constexpr uint64_t kDepth = 16 << 10;
  const Bytes stack = task.memory().Read({task.started_with().sp(), kDepth});
  for (size_t offset = 0; offset + sizeof(uint64_t) <= stack.size(); offset += sizeof(uint64_t)) {
    uint64_t word = 0;
    std::memcpy(&word, &stack[offset], sizeof word);
    ProbesOf(task)->map.ExploreCaller(task.id(), Address(word), frames_are_shared);
  }
}

void AddKnownSites(Task& task, const std::set<SiteName>& sites) {
  if (!std::exchange(ProbesOf(task)->has_new_mappings, false)) return;
  for (const Address address : AddressesOf(*task.space, sites))
    ProbesOf(task)->map.AddKnown(task.id(), address);
}

// A little of the state, which usually tells one visit to a probe from another.
std::vector<PageContents> Sample(Task& task, AddressRange accessed) {
  constexpr uint64_t kWord = 8;
  constexpr uint64_t kBelow = 128;
  constexpr uint64_t kAbove = 256;
  const Address sp(task.tracee.registers().sp().value() & ~(kWord - 1));
  std::vector<AddressRange> ranges = {AddressRange::Between(
      std::max(sp - kBelow, sp.PageStart()), std::min(sp + kAbove, sp.PageStart() + kPageSize))};
  const Address word(accessed.start.value() & ~(kWord - 1));
  // Code may have our breakpoints in it.
  const auto data = ProbesOf(task)->map.DataAt(task.id(), word);
  if (!data || data->is_writable) ranges.push_back({word, kWord});
  std::vector<PageContents> samples;
  for (const AddressRange& range : ranges) {
    Bytes bytes(range.size);
    if (task.memory().ReadAsOwner(task.id(), range.start, bytes))
      samples.push_back({range.start, std::move(bytes)});
  }
  return samples;
}

// Returns whether the run has not been in this state before.
bool NoteState(Task& task, const std::vector<PageContents>& samples) {
  const Registers registers = task.tracee.registers();
  const std::span<const uint64_t> general = arch::GeneralRegisters(registers);
  uint64_t hash =
      XXH3_64bits_withSeed(general.data(), general.size_bytes(), registers.ip().value());
  for (const PageContents& sample : samples)
    hash = XXH3_64bits_withSeed(sample.bytes.data(), sample.bytes.size(), hash);
  return ProbesOf(task)->states_seen.insert(hash).second;
}

// With `samples`, those name the moment, and memory need not be hashed.
void RecordProbePoint(RecordSession& session, Task& task,
                      std::optional<std::vector<PageContents>> samples, bool is_switch) {
  point::State state = samples ? point::State() : HashState(task);
  if (samples) {
    state.registers = task.tracee.registers();
    state.vector_registers = task.tracee.ReadVectorRegisters();
    state.samples = std::move(*samples);
    state.basis = point::State::Basis::kSamples;
  }
  task.state<ProbedThread>().has_seen_probe_at = state.registers.ip();
  state.code = ProbesOf(task)->breakpoints.ReadOriginal({state.registers.ip(), arch::kJumpSize});
  EventBuilder event = Arrive(session, task, event::Interruption{std::move(state)});
  if (is_switch) RecordPreemption(task, event);
  event.Commit();
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
}

// A call's first visit by each thread names the places that follow, if `names_places`.
void HandleTransfer(Task& task, const Probe& probe, bool names_places) {
  ProbedCode& probed = *ProbesOf(task);
  if (const auto target = probe.instruction.target) {
    probed.map.Explore(task.id(), *target);
    if (probe.is_system || !names_places) {
      probed.breakpoints.RetireForAll(probe);
    } else {
      probed.breakpoints.Retire(probe, false);
    }
  } else {
    StepOver(task, probe);
    // An entry of the linkage table leads first to the loader, and then always to one place.
    const bool is_linkage = probe.instruction.memory_base == arch::Instruction::Base::kCode;
    Breakpoints::Use& use = probed.breakpoints.UseOf(probe);
    use.hits = probed.map.Explore(task.id(), task.tracee.registers().ip(), true) ? 0 : use.hits + 1;
    if (use.hits >= (is_linkage ? 2 : 6)) probed.breakpoints.Retire(probe, !is_linkage);
  }
  probed.breakpoints.Update();
}

// Breakpoints stop a thread before its accesses to memory, where the policy may have it give way.
// They are in the code only while threads share it, and never in the trace.
class AccessProbes final : public Perturbation {
 public:
  using Perturbation::Perturbation;

  void OnSpawn(Task& parent, Task& child, uint64_t clone_flags) override {
    if ((clone_flags & CLONE_THREAD) != 0) budget_.NoteThread();
    if ((clone_flags & CLONE_VM) == 0) child.state<ProbedThread>().unexplored_frames = Frames::kOwn;
    if (!parent.call) return;
    parent.state<ProbedThread>().unexplored_frames = Frames::kShared;
    parent.state<ProbedThread>().stack_lent_from = parent.call->entry.sp();
  }

  void OnExit(Task& task) override {
    policy_.shared_sites().NoteExit(task.id(), DescriptorOf(task));
    if (task.space && ProbesOf(task)) ProbesOf(task)->breakpoints.Forget(task.id());
  }

  void OnResume(Task& task) override {
    auto& thread = task.state<ProbedThread>();
    const Address ip = task.started_with().ip();
    const bool has_seen_probe = std::exchange(thread.has_seen_probe_at, std::nullopt) == ip;
    if (!session_.journal.active() || budget_.is_gone() || !plan_.has_probes() || !HasCompany(task))
      return UncoverCode(task);
    ProbedCode& probed = ProbedCodeOf(task, plan_);
    ++resumes_in_old_code_;
    session_.overrides.is_active = session_.overrides.has_probes = true;
    const Frames frames = std::exchange(thread.unexplored_frames, Frames::kNone);
    if (plan_.probed_sites) {
      AddKnownSites(task, *plan_.probed_sites);
    } else {
      probed.map.Explore(task.id(), ip);
      if (frames != Frames::kNone) ExploreStack(task, frames == Frames::kShared);
    }
    probed.breakpoints.BeginRun(task.id());
    // After a whole slice unseen, the thread may be anywhere in its work, unless it only waits.
    if (frames == Frames::kOwn && !budget_.is_low() && !policy_.HasSpun(task.id()))
      probed.breakpoints.Refresh();
    probed.states_seen.clear();
    if (thread.stale_hits >= kStaleHitsOfSpin) thread.stale_hits = 0;

    const Probe* probe = probed.map.At(ip);
    if (probe == nullptr || !(has_seen_probe || HasSplitUpdate(task))) return;
    RestoreSplitUpdate(session_, task);
    NoteState(task, Sample(task, AccessedBy(task, *probe)));
    StepOver(task, *probe);
  }

  void OnSliceEnd(Task& task) override {
    Frames& frames = task.state<ProbedThread>().unexplored_frames;
    frames = std::max(frames, Frames::kOwn);
  }

  // Before the code changes, or a fork copies it.
  void OnCallEntry(Task& task, Call& call) override {
    const syscalls::Arguments& arguments = call.arguments;
    const bool names_range = call.number == SYS_munmap || call.number == SYS_mprotect ||
                             call.number == SYS_pkey_mprotect || call.number == SYS_madvise ||
                             call.number == SYS_mremap || call.number == SYS_mmap;
    if (names_range && (arguments[2] & PROT_EXEC) != 0 && ProbesOf(task))
      ProbesOf(task)->has_new_mappings = true;
    if (call.behavior->topic == syscalls::Topic::kMemory && names_range && arguments[0] != 0)
      Forget(task, {Address(arguments[0]), RoundUpToPage(arguments[1])});
    if (call.number == SYS_mremap)
      Forget(task, {Address(arguments[4]), RoundUpToPage(arguments[2])});
    if (IsSpawning(call.number) && (ReadCloneArguments(task.memory(), call).flags & CLONE_VM) == 0)
      UncoverCode(task);
  }

  std::optional<Next> OnFault(Task& task, const siginfo_t& fault) override {
    Registers registers = task.tracee.registers();
    ProbedCode* probed = ProbesOf(task).get();
    const std::optional<Address> address = arch::BreakpointAddress(fault, registers);
    const Probe* probe = probed != nullptr && address ? probed->map.At(*address) : nullptr;
    if (probe == nullptr) return std::nullopt;
    registers.set_ip(probe->address());
    task.tracee.set_registers(registers);
    HideOwnTrap(task, SIGTRAP);
    budget_.Spend();
    if (plan_.lists_sites) ListSites(*probed);
    if (!session_.journal.active() || session_.stopping) {
      UncoverCode(task);
      return Action::kKeepRunning;
    }

    if (std::exchange(probed->breakpoints.UseOf(*probe).is_new, false) && !probe->is_system) {
      policy_.NoteNewCode(task.id(), SiteName{probe->name});
      NoteNewCode(*probed);
      // The helpers that it calls may now be at work on other data.
      if (!budget_.is_low() && !plan_.probed_sites) probed->breakpoints.Refresh();
    }
    if (probe->kind != Probe::Kind::kCall && probe->kind != Probe::Kind::kIndirect)
      return HandleAccess(task, *probe);
    HandleTransfer(task, *probe, plan_.skipped_sites.empty());
    return Action::kKeepRunning;
  }

  void UncoverCode(Task& task) override {
    if (ProbesOf(task)) ProbesOf(task)->breakpoints.Lift();
  }

 private:
  // After a long time in the same code, a test comes to its next phase. It may then hand new
  // functions to the other threads, which reach them by the calls that they have made all along.
  void NoteNewCode(ProbedCode& probed) {
    constexpr int kResumesOfPhase = 200;  // A pool's start, with its first tasks, has fewer.
    if (std::exchange(resumes_in_old_code_, 0) < kResumesOfPhase || plan_.probed_sites) return;
    budget_.Replenish();
    probed.breakpoints.RefreshIndirect();
  }

  void Forget(Task& task, AddressRange range) {
    if (!ProbesOf(task) || !ProbesOf(task)->map.Knows(range)) return;
    UncoverCode(task);
    ProbesOf(task)->map.Forget(range);
    ProbesOf(task)->has_new_mappings = true;
  }

  void ListSites(ProbedCode& probed) {
    for (const std::deque<Probe>& all = probed.map.all(); probed.listed < all.size();
         ++probed.listed) {
      if (!all[probed.listed].is_system) policy_.NoteSite(SiteName{all[probed.listed].name});
    }
  }

  uint32_t MostHits(Sharing sharing) const {
    constexpr uint32_t kIfUnlikely = 4;  // Enough to see it race, which raises the limit.
    if (budget_.is_low()) return 1;
    return sharing < Sharing::kLikely ? kIfUnlikely : policy_.parameters().visits_per_site;
  }

  Next HandleAccess(Task& task, const Probe& probe) {
    Breakpoints& breakpoints = ProbesOf(task)->breakpoints;
    // When malloc fills its blocks, it would seem to race with itself.
    std::optional<Step> step =
        fills_blocks_ && IsLibrarysOwnCopy(task, probe) ? std::nullopt : StepAt(task, probe);
    // A waypoint counts whatever it touches, and may be a call.
    if (const SiteName site{probe.name}; policy_.IsWaypoint(site)) {
      if (!step) step = {site, {}, {probe.address(), {task.tracee.registers().sp(), 1}}};
      step->sharing = Sharing::kSeen;
    }
    const Nanoseconds now = session_.clock.now();
    const Sharing sharing = step ? policy_.Arrive(task.id(), *step, now) : Sharing::kPrivate;
    if (sharing == Sharing::kPrivate) {
      breakpoints.Retire(probe, true);
      return Action::kKeepRunning;
    }

    std::vector<PageContents> samples = Sample(task, step.value().access.range);
    const bool is_new_state = NoteState(task, samples);
    const bool is_named = is_new_state && breakpoints.HasCoveredRun(probe);
    int& stale_hits = task.state<ProbedThread>().stale_hits;
    stale_hits = is_new_state ? 0 : stale_hits + 1;
    const bool spins = stale_hits >= kStaleHitsOfSpin;
    if (spins) policy_.NoteSpinning(task.id());

    if (const auto next =
            spins ? std::nullopt : ConsiderHidingStore(session_, policy_, task, probe, *step))
      return *next;
    // A hidden store is there to be missed.
    const bool gives_way =
        (spins || !AreStoresHidden(task)) && MustGiveWay(session_, policy_, task);
    Breakpoints::Use& use = breakpoints.UseOf(probe);
    // Spins count too: the thread may be holding a lock here, which it gives up only in between.
    if (is_new_state || spins || budget_.is_low()) ++use.hits;
    if (use.hits >= MostHits(sharing)) breakpoints.Retire(probe, true);

    if (gives_way && spins && task.space->is_costly_to_hash()) {
      RecordPosition(session_, task);
    } else if (gives_way || policy_.WantsEvent(task.id())) {
      RecordProbePoint(session_, task, is_named ? std::optional(std::move(samples)) : std::nullopt,
                       gives_way);
      policy_.NoteEvent(task.id(), session_.journal.latest_event());
      if (!gives_way) return Action::kStartRunning;
      if (policy_.Draw(task.id(), 4) != 0) BeginSplitUpdate(session_, task, probe.code);
    } else {
      policy_.Depart(task.id(), now);

      if (!use.is_retired) StepOver(task, probe);
      return Action::kKeepRunning;
    }
    policy_.NoteSwitch(task.id(), now);
    Turns::Renew(task);
    return Action::kYield;
  }

  const ChaosPlan& plan_ = policy_.plan();
  HitBudget budget_{plan_.price_of_hit};
  int64_t resumes_in_old_code_ = 0;
  bool fills_blocks_ = policy_.variations().SeedOf(VariationKind::kMemory).has_value();
};

}  // namespace

std::unique_ptr<Perturbation> MakeAccessProbes(RecordSession& session, ChaosPolicy& policy) {
  return std::make_unique<AccessProbes>(session, policy);
}

}  // namespace flakerec
