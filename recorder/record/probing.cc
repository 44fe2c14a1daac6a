#include "recorder/record/probing.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/record/directing.h"
#include "recorder/record/interruption.h"
#include "recorder/record/mapped_files.h"
#include "recorder/record/probed_step.h"
#include "recorder/record/rseq.h"
#include "recorder/record/running.h"
#include "recorder/record/signals.h"
#include "recorder/record/split_update.h"
#include "recorder/x86/assembler.h"
#include "recorder/x86/registers.h"

namespace flakerec {
namespace {

constexpr int kStaleHitsOfSpin = 4;

using Kind = Probe::Kind;

ProbedCode& ProbedCodeOf(const Task& task) {
  AddressSpace& space = *task.space;
  const auto locate = [&space](Address address) -> std::optional<FileWindow> {
    const FileRegion* region = space.files.At(address);
    if (region == nullptr || region->shared || !region->file->descriptor.valid())
      return std::nullopt;
    return FileWindow{region->range, region->file_offset, region->file->descriptor.get(),
                      region->file->name};
  };
  if (!space.probed) {
    space.probed = std::make_unique<ProbedCode>(locate, space.memory, space.patches);
    space.probed->end_of_globals = InitialProgramBreak(task.id());
  }
  return *space.probed;
}

// The parent of a vfork does not count, as it cannot run.
bool HasCompany(const Task& task) {
  return std::ranges::any_of(task.group->members, [&](const auto& member) {
    const Task& other = *member.second;
    return &other != &task && (other.process == task.process || other.space != task.space);
  });
}

// Finds the functions that are under way, and that no probe has led to.
void ExploreStack(Task& task, bool frames_are_shared) {
  constexpr uint64_t kDepth = 16 << 10;
  const Bytes stack = task.memory().Read({task.started_with.sp(), kDepth});
  for (size_t offset = 0; offset + sizeof(uint64_t) <= stack.size(); offset += sizeof(uint64_t)) {
    uint64_t word = 0;
    std::memcpy(&word, &stack[offset], sizeof word);
    task.space->probed->map.ExploreCaller(task.id(), Address(word), frames_are_shared);
  }
}

void StepOver(Task& task, const Probe& probe) {
  Breakpoints& breakpoints = task.space->probed->breakpoints;
  breakpoints.Uncover(probe);
  const bool has_stepped = StepUnseen(task);
  breakpoints.Cover(probe);
  // It is about to fault again, for the program to see.
  if (!has_stepped) breakpoints.Retire(probe, true);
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
  const auto data = task.space->probed->map.DataAt(task.id(), word);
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
  uint64_t hash = XXH3_64bits_withSeed(
      registers.values.data(), kGeneralRegisterCount * sizeof(uint64_t), registers.ip().value());
  for (const PageContents& sample : samples)
    hash = XXH3_64bits_withSeed(sample.bytes.data(), sample.bytes.size(), hash);
  return task.space->probed->states_seen.insert(hash).second;
}

// With `samples`, those name the moment, and memory need not be hashed.
void RecordProbePoint(Tree& tree, Task& task, std::optional<std::vector<PageContents>> samples,
                      bool is_switch) {
  point::State state = samples ? point::State() : HashState(task);
  if (samples) {
    state.registers = task.tracee.registers();
    state.vector_registers = task.tracee.ReadVectorRegisters();
    state.samples = std::move(*samples);
    state.basis = point::State::Basis::kSamples;
  }
  task.has_seen_probe_at = state.registers.ip();
  state.code =
      task.space->probed->breakpoints.ReadOriginal({state.registers.ip(), arch::kJumpSize});
  Entry entry = Arrive(tree, task, event::Interruption{std::move(state)});
  if (is_switch) RecordPreemption(task, entry);
  entry.Commit();
  tree.director->NoteEvent(task.id(), tree.journal.latest_event());
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
  task.phase = Task::Phase::kStopped;
}

uint32_t MostHits(const Tree& tree, Sharing sharing) {
  constexpr uint32_t kIfUnlikely = 4;
  const ChaosParameters& recipe = tree.director->parameters();
  if (tree.hit_budget.is_low() || sharing == Sharing::kPrivate) return 1;
  return sharing < Sharing::kLikely ? kIfUnlikely : recipe.visits_per_site;
}

void HandleAccess(Tree& tree, Task& task, const Probe& probe) {
  ProbedCode& probed = *task.space->probed;
  ChaosPolicy& director = *tree.director;
  const std::optional<Step> step = StepAt(task, probe);
  const Sharing sharing = step ? director.Arrive(task.id(), *step, Now()) : Sharing::kPrivate;
  if (sharing == Sharing::kPrivate) {
    probed.breakpoints.Retire(probe, true);
    return KeepRunning(task);
  }

  std::vector<PageContents> samples = Sample(task, step.value().access.range);
  const bool is_new_state = NoteState(task, samples);
  const bool is_named = is_new_state && probed.breakpoints.HasCoveredRun(probe);
  task.stale_hits = is_new_state ? 0 : task.stale_hits + 1;
  const bool spins = task.stale_hits >= kStaleHitsOfSpin;
  if (spins) director.NoteSpinning(task.id());

  const bool gives_way = MustGiveWay(tree, task);
  Breakpoints::Use& use = probed.breakpoints.UseOf(probe);
  // Spins count too: the thread may be holding a lock here, which it gives up only in between.
  if (is_new_state || spins || tree.hit_budget.is_low()) ++use.hits;
  if (use.hits >= MostHits(tree, sharing)) probed.breakpoints.Retire(probe, true);

  if (gives_way && spins && task.space->is_costly_to_hash()) {
    RecordPosition(tree, task);
  } else if (gives_way || director.WantsEvent(task.id())) {
    RecordProbePoint(tree, task, is_named ? std::optional(std::move(samples)) : std::nullopt,
                     gives_way);
    if (!gives_way) return StartRunning(tree, task);
    if (director.Draw(task.id(), 4) != 0) BeginSplitUpdate(tree, task, probe.code);
  } else {
    director.Depart(task.id(), Now());
    if (!use.is_retired) StepOver(task, probe);
    return KeepRunning(task);
  }
  director.NoteSwitch(task.id(), Now());
  Turns::Renew(task);
  Yield(tree, task);
}

void HandleTransfer(Task& task, const Probe& probe) {
  ProbedCode& probed = *task.space->probed;
  if (const auto target = probe.instruction.target) {
    probed.map.Explore(task.id(), *target);
    if (probe.is_system) {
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
  KeepRunning(task);
}

}  // namespace

void StartProbing(Tree& tree, Task& task) {
  const Address ip = task.started_with.ip();
  const bool has_seen_probe = std::exchange(task.has_seen_probe_at, std::nullopt) == ip;
  if (!tree.journal.active() || tree.hit_budget.is_gone() || !HasCompany(task)) {
    LiftProbes(task);
    return FinishSplitUpdate(tree, task);
  }
  ProbedCode& probed = ProbedCodeOf(task);
  const Task::Frames frames = std::exchange(task.unexplored_frames, Task::Frames::kNone);
  probed.map.Explore(task.id(), ip);
  if (frames != Task::Frames::kNone) ExploreStack(task, frames == Task::Frames::kShared);
  probed.breakpoints.BeginRun(task.id());
  // After a whole slice unseen, the thread may be anywhere in its work, unless it only waits.
  if (frames == Task::Frames::kOwn && !tree.hit_budget.is_low() &&
      !tree.director->HasSpun(task.id()))
    probed.breakpoints.Refresh();
  probed.states_seen.clear();
  if (task.stale_hits >= kStaleHitsOfSpin) task.stale_hits = 0;

  const Probe* probe = probed.map.At(ip);
  if (probe == nullptr || !(has_seen_probe || task.split_update))
    return FinishSplitUpdate(tree, task);
  RestoreSplitUpdate(tree, task);
  NoteState(task, Sample(task, AccessedBy(task, *probe)));
  StepOver(task, *probe);
}

bool HandleProbeHit(Tree& tree, Task& task, const siginfo_t& info) {
  if (!task.space->probed || info.si_signo != SIGTRAP || info.si_code != SI_KERNEL) return false;
  ProbedCode& probed = *task.space->probed;
  Registers registers = task.tracee.registers();
  const Probe* probe = probed.map.At(registers.ip() - 1);
  if (probe == nullptr) return false;
  registers.set_ip(probe->address());
  task.tracee.set_registers(registers);
  HideOwnTrap(task, SIGTRAP);
  tree.hit_budget.Spend();
  if (!tree.journal.active() || tree.stopping) {
    LiftProbes(task);
    KeepRunning(task);
    return true;
  }

  if (std::exchange(probed.breakpoints.UseOf(*probe).is_new, false) && !probe->is_system) {
    tree.director->NoteNewCode(task.id(), SiteName{probe->name});
    // The helpers that it calls may now be at work on other data.
    if (!tree.hit_budget.is_low()) probed.breakpoints.Refresh();
  }
  if (probe->kind == Kind::kCall || probe->kind == Kind::kIndirect) {
    HandleTransfer(task, *probe);
  } else {
    HandleAccess(tree, task, *probe);
  }
  // The time that we take is not the thread's.
  if (task.has_turn && task.group->holders.size() == 1) Turns::Renew(task);
  return true;
}

void LiftProbes(const Task& task) {
  if (task.space->probed) task.space->probed->breakpoints.Lift();
}

void ForgetProbes(const Task& task, AddressRange range) {
  if (!task.space->probed || !task.space->probed->map.Knows(range)) return;
  LiftProbes(task);
  task.space->probed->map.Forget(range);
}

}  // namespace flakerec
