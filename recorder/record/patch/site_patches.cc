#include "recorder/record/patch/site_patches.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <stdexcept>
#include <utility>
#include <vector>

#include "recorder/record/intercept/clock_traps.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/patch/site_cache.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/patch_stubs.h"
#include "recorder/x86/trapping_jump.h"

namespace flakerec {
namespace {

using arch::kJumpSize;

// An area has a slot for every value of an offset's second byte.
constexpr uint64_t kAreaSize = (64 << 10) + 2 * kPageSize;
// A patch costs about as much as two stops, and most sites are used once.
constexpr int kStopsBeforePatching = 2;
// Each trap costs a stop, so by then the patch is unlikely to pay for itself.
constexpr int kTrapsBeforeUnpatching = 64;

std::optional<Address> FindSlot(const StubArea& area, Address site, unsigned entries) {
  // Pages in use first: each new one costs a fault now, and a copy at every fork.
  std::vector<AddressRange> ranges;
  for (const Address used : area.used_slots) {
    if (ranges.empty() || !ranges.back().Contains(used))
      ranges.push_back({used.PageStart(), kPageSize});
  }
  ranges.push_back(area.range);
  for (const AddressRange& range : ranges) {
    for (Address slot = range.start; slot < range.end(); slot += kStubSlotSize) {
      if (arch::JumpTraps(site, slot, entries) && !area.used_slots.contains(slot)) return slot;
    }
  }
  return std::nullopt;
}

bool MapStubArea(Task& task, Address site, EventBuilder& event) {
  constexpr uint32_t kProtection = PROT_READ | PROT_EXEC;
  // Below a program at a low address there is no room, and just above it the heap must grow.
  constexpr uint64_t kRoomForHeap = uint64_t{3} << 29;
  std::vector<Address> targets = arch::TrappingJumpTargets(site);
  std::stable_partition(targets.begin(), targets.end(), [&](Address target) {
    return target < site || target - site > kRoomForHeap;
  });
  for (const Address target : targets) {
    const AddressRange range{target.PageStart() - kPageSize, kAreaSize};
    if (range.Overlaps(task.space->stack_room)) continue;
    const int64_t result =
        Inject(task, SYS_mmap,
               {range.start.value(), range.size, kProtection,
                MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, ~uint64_t{0}, 0});
    if (result == -EEXIST) continue;
    if (Address(result) != range.start) return false;
    event.Add(effect::Map{range, kProtection, false, std::nullopt, 0});
    task.space->stub_areas.push_back({range, {}});
    return true;
  }
  return false;
}

// A place for a stub, such that a jump to it from `site` traps at the bytes in `entries`.
std::optional<Address> TakeSlot(CodeEditor& editor, Address site, unsigned entries) {
  auto& areas = editor.space().stub_areas;
  for (size_t index = 0, known = areas.size(); index <= known; ++index) {
    if (index == known && !MapStubArea(editor.task(), site, editor.event())) break;
    if (const auto slot = FindSlot(areas[index], site, entries)) {
      areas[index].used_slots.insert(*slot);
      return slot;
    }
  }
  return std::nullopt;
}

// Returns false if there is no room for the stub.
bool Divert(CodeEditor& editor, Address site, Bytes original, const arch::Diversion& diversion,
            bool has_copy) {
  const auto stub = TakeSlot(editor, site, diversion.entries);
  const auto code = stub ? diversion.make_stub(*stub) : std::nullopt;
  if (!stub || !code || (has_copy && code->size() > kStubSlotSize)) return false;
  editor.WriteStub(*stub, *code);
  original.resize(diversion.size);
  editor.Patch({site, std::move(original), arch::JumpCode(site, *stub),
                has_copy ? *stub + diversion.lead : Address()});
  return true;
}

bool IsPatchable(const AddressSpace& space, Address site) {
  // Generated code may be moved or overwritten by a program that knows nothing of our jump.
  const FileRegion* region = space.files.At(site);
  return space.vdso.Contains(site) ||
         (region != nullptr && !region->shared && region->range.Contains(site + kJumpSize));
}

void DivertIfPossible(CodeEditor& editor, Address site, const auto& make_diversion) {
  if (!IsPatchable(editor.space(), site)) return;
  const Bytes code = editor.Read({site, kJumpSize + arch::kMaxInstructionSize});
  const std::optional<arch::Diversion> diversion = make_diversion(code, site);
  if (diversion && !editor.space().patches.Overlaps({site, diversion->size}))
    Divert(editor, site, code, *diversion, true);
}

// The program's next run then has the site patched from the start. Among threads, the first calls
// stay traced, as chances to vary their order.
void NoteUsedSite(const Task& task, Address site) {
  constexpr size_t kMostSites = 256;  // Each costs time at every start.
  const AddressSpace& space = *task.space;
  const FileRegion* region = space.files.At(site);
  if (region == nullptr || !region->file->sites || !space.program || !space.program->sites ||
      space.has_had_threads || space.program->sites->used_calls.size() >= kMostSites) {
    return;
  }
  space.program->sites->used_calls.emplace(region->file->sites->fingerprint,
                                           region->file_offset + (site - region->range.start));
}

}  // namespace

bool MayPatchCalls(const RecordSession& session, const Task& task) {
  return task.space->has_buffer && !task.space->runs_in_parallel &&
         session.options.syscall_buffer && !task.process->has_own_filter;
}

void PatchSyscallSite(CodeEditor& editor, Address site) {
  DivertIfPossible(editor, site, [](const Bytes& code, Address at) {
    return arch::DivertSyscall(code, at, BufferLandmarks());
  });
}

void PatchSpin(CodeEditor& editor, Address site) {
  DivertIfPossible(editor, site, arch::DivertSpin);
}

void PatchProbe(CodeEditor& editor, Address site) {
  DivertIfPossible(editor, site, arch::DivertProbe);
}

void ConsiderPatchingSite(RecordSession& session, Task& task, const Call& call,
                          EventBuilder& event) {
  if (call.behavior->buffered == syscalls::Buffered::kNever || !MayPatchCalls(session, task))
    return;
  if (!session.scheduler->MayBuffer(call.number)) return;
  const Address site = call.entry.ip();
  int& stops = task.space->site_stops[site];
  if (stops == 0 && call.number != SYS_futex) NoteUsedSite(task, site);
  if (stops < kStopsBeforePatching && ++stops == kStopsBeforePatching) {
    session.scheduler->UncoverCode(task);
    CodeEditor editor(task, event);
    PatchSyscallSite(editor, site);
    editor.Finish();
  }
}

void ConsiderPatchingTimestamp(RecordSession& session, Task& task, const effect::PatchCode& trap,
                               EventBuilder& event) {
  const Address site = trap.address;
  const CodePatches& patches = task.space->patches;
  // A count of branches could not follow the buffer's code.
  if (!arch::IsTimestamp(trap.original) || !trap.stub.is_null() || !MayPatchCalls(session, task) ||
      !MayReadClocksInBuffer(task) || session.options.clock != Clock::kState ||

      ++task.space->site_stops[site] != kStopsBeforePatching || !IsPatchable(*task.space, site)) {
    return;
  }
  session.scheduler->UncoverCode(task);
  CodeEditor editor(task, event);
  Bytes code = editor.Read({site, kJumpSize + arch::kMaxInstructionSize});
  std::ranges::copy(trap.original, code.begin());
  const auto diversion = arch::DivertTimestamp(code, site);
  const uint64_t size = trap.original.size();
  if (diversion && !patches.Overlaps({site + size, diversion->size - size}))
    Divert(editor, site, code, *diversion, true);
  editor.Finish();
}

bool IsDivertedTimestamp(const CodePatches& patches, Address address) {
  const effect::PatchCode* patch = patches.Covering(address);
  return patch != nullptr && patch->address == address && !patch->stub.is_null() &&
         arch::IsTimestamp(patch->original);
}

void PatchRegisterSpill(CodeEditor& editor, Address save, Address restore) {
  for (const Address site : {save, restore}) {
    if (!Divert(editor, site, editor.Read({site, kJumpSize}), arch::DivertSpill(site, site == save),
                false))
      throw std::runtime_error("there is no room for a stub near the dynamic loader");
  }
}

void PatchCpuQuery(CodeEditor& editor, Address site) {
  const Bytes code = editor.Read({site, kJumpSize});
  if (const auto diversion = arch::DivertCpuQuery(code, site))
    Divert(editor, site, code, *diversion, false);
}

bool CountPatchTrap(AddressSpace& space, Address site) {
  // With no patch, nothing would record a timestamp.
  return !IsDivertedTimestamp(space.patches, site) &&
         ++space.patch_traps[site] >= kTrapsBeforeUnpatching;
}

void RemovePatch(RecordSession& session, Task& task, const effect::PatchCode& patch) {
  task.space->site_stops[patch.address] = kStopsBeforePatching;
  session.scheduler->UncoverCode(task);
  EventBuilder event(session.journal, task, event::Change());
  CodeEditor editor(task, event);
  editor.Patch({patch.address, patch.original, patch.original, {}});
  editor.Finish();
  event.Commit();
}

}  // namespace flakerec
