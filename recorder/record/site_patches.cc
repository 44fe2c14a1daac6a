#include "recorder/record/site_patches.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <optional>
#include <stdexcept>
#include <vector>

#include "recorder/record/interruption.h"
#include "recorder/record/probing.h"
#include "recorder/record/running.h"
#include "recorder/record/signals.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/assembler.h"
#include "recorder/x86/cpu.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/registers.h"
#include "recorder/x86/trapping_jump.h"

namespace flakerec {
namespace {

using arch::kJumpSize;
using Flow = arch::Instruction::Flow;

// An area has a slot for every value of an offset's second byte.
constexpr uint64_t kAreaSize = (64 << 10) + 2 * kPageSize;
// A patch costs about as much as two stops, and most sites are used once.
constexpr int kStopsBeforePatching = 2;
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

bool MapStubArea(Task& task, Address site, Entry& entry) {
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
    entry.Add(effect::Map{range, kProtection, false, std::nullopt, 0});
    task.space->stub_areas.push_back({range, {}});
    return true;
  }
  return false;
}

// A place for a stub, such that a jump to it from `site` traps at the bytes in `entries`.
std::optional<Address> TakeSlot(CodeEditor& editor, Address site, unsigned entries) {
  auto& areas = editor.space().stub_areas;
  for (size_t index = 0, known = areas.size(); index <= known; ++index) {
    if (index == known && !MapStubArea(editor.task(), site, editor.entry())) break;
    if (const auto slot = FindSlot(areas[index], site, entries)) {
      areas[index].used_slots.insert(*slot);
      return slot;
    }
  }
  return std::nullopt;
}

void InstallJump(CodeEditor& editor, Address site, Bytes original, Address stub,
                 const arch::Assembler& code, bool is_syscall) {
  editor.WriteStub(stub, code.code());
  arch::Assembler jump(site);
  jump.Jump(stub);
  editor.Patch({site, std::move(original), jump.code(), is_syscall ? stub : Address()});
}

// The instructions after the `syscall` that the jump will cover, if a stub can stand in for them.
std::optional<std::vector<arch::Instruction>> DisplacedAfterSyscall(const Bytes& code,
                                                                    Address site) {
  std::vector<arch::Instruction> displaced;
  bool is_dead = false;
  for (size_t offset = arch::kSyscallInstructionSize; offset < kJumpSize;) {
    const auto next =
        arch::Decode(std::span(code).subspan(std::min(offset, code.size())), site + offset);
    if (!next) return std::nullopt;
    offset += next->size;
    if (is_dead) {
      if (!next->is_padding) return std::nullopt;
      continue;
    }
    is_dead = !next->falls_through();
    // A fault must show the program's own address. Only the last one may change its size.
    const bool is_plain = next->flow == Flow::kNext || next->flow == Flow::kReturn;
    const bool is_last_jump = next->target && next->flow != Flow::kCall &&
                              code[next->address - site] != 0xe3 &&
                              (is_dead || offset >= kJumpSize);
    if (next->may_fault || next->trapped || next->is_repeated || !(is_plain || is_last_jump)) {
      return std::nullopt;
    }
    displaced.push_back(*next);
  }
  return displaced;
}

bool IsPatchable(const AddressSpace& space, Address site) {
  // Generated code may be moved or overwritten by a program that knows nothing of our jump.
  const FileRegion* region = space.files.At(site);
  return space.vdso.Contains(site) ||
         (region != nullptr && !region->shared && region->range.Contains(site + kJumpSize));
}

// The program's next run then has the site patched from the start. Among threads, the first calls
// stay traced, as chances to vary their order.
void NoteUsedSite(const Task& task, Address site) {
  constexpr size_t kMostSites = 256;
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

bool MayPatchCalls(const Tree& tree, const Task& task) {
  return task.space->has_buffer && !task.space->runs_in_parallel && tree.options.syscall_buffer &&
         !task.process->has_own_filter;
}

void PatchSyscallSite(CodeEditor& editor, Address site) {
  Bytes code = editor.Read({site, kJumpSize + arch::kMaxInstructionSize});
  if (!IsPatchable(editor.space(), site) || code.size() < kJumpSize || code[0] != 0x0f ||
      code[1] != 0x05) {
    return;
  }
  const auto displaced = DisplacedAfterSyscall(code, site);
  if (!displaced) return;
  const uint64_t size = std::max(displaced->back().end() - site, kJumpSize);
  if (editor.space().patches.Overlaps({site, size})) return;
  unsigned entries = 0;
  for (const arch::Instruction& instruction : *displaced)
    entries |= 1U << (instruction.address - site);
  const auto stub = TakeSlot(editor, site, entries);
  if (!stub) return;

  arch::Assembler assembler(*stub);
  assembler.Emit({0x4c, 0x8d, 0x1d, 7, 0, 0, 0});  // lea syscall(%rip), %r11
  assembler.Emit({0xb9});                          // mov $entry, %ecx
  assembler.Emit32(BufferLandmarks().entry);
  assembler.Emit({0xff, 0xe1});  // jmp *%rcx
  assembler.Emit({0x0f, 0x05});  // syscall
  for (const arch::Instruction& instruction : *displaced) {
    if (!assembler.Relocate(instruction, std::span(code).subspan(instruction.address - site)))
      return;
  }
  assembler.Jump(site + size);
  code.resize(size);
  InstallJump(editor, site, std::move(code), *stub, assembler, true);
}

void ConsiderPatchingSite(Tree& tree, Task& task, const Call& call, Entry& entry) {
  if (call.behavior->buffered == syscalls::Buffered::kNever || !MayPatchCalls(tree, task)) return;
  // The director chooses which waiter wakes, and must know when one has.
  if (tree.director && call.number == SYS_futex) return;
  const Address site = call.entry.ip();
  int& stops = task.space->site_stops[site];
  if (stops == 0 && call.number != SYS_futex) NoteUsedSite(task, site);
  if (stops < kStopsBeforePatching && ++stops == kStopsBeforePatching) {
    LiftProbes(task);
    CodeEditor editor(task, entry);
    PatchSyscallSite(editor, site);
    editor.Finish();
  }
}

void PatchRegisterSpill(CodeEditor& editor, Address save, Address restore) {
  // The binder uses no AVX instruction, so the upper halves of these registers need no saving.
  constexpr int kArgumentRegisters = 8;
  constexpr uint32_t kSpillOffset = 0x40;
  for (const Address site : {save, restore}) {
    const auto stub = TakeSlot(editor, site, 0);
    if (!stub) throw std::runtime_error("there is no room for a stub near the dynamic loader");
    arch::Assembler assembler(*stub);
    for (uint32_t index = 0; index < kArgumentRegisters; ++index) {
      // movups between xmm and offset(%rsp)
      const uint32_t offset = kSpillOffset + 16 * index;
      const bool is_short = offset < 0x80;
      assembler.Emit({0x0f, static_cast<uint8_t>(site == save ? 0x11 : 0x10),
                      static_cast<uint8_t>((is_short ? 0x44 : 0x84) | index << 3), 0x24});
      if (is_short) {
        assembler.Emit({static_cast<uint8_t>(offset)});
      } else {
        assembler.Emit32(offset);
      }
    }
    assembler.Jump(site + kJumpSize);
    InstallJump(editor, site, editor.Read({site, kJumpSize}), *stub, assembler, false);
  }
}

void PatchFixedCpuid(CodeEditor& editor, Address site) {
  constexpr uint64_t kCpuidSize = 2;
  Bytes original = editor.Read({site, kJumpSize});
  uint32_t leaf = 0;
  if (original.size() != kJumpSize) return;
  std::memcpy(&leaf, &original[1], sizeof leaf);
  const auto answer = arch::FixedAnswerForLoader(leaf);
  const auto stub = answer ? TakeSlot(editor, site, 0) : std::nullopt;
  if (!answer || !stub) return;
  arch::Assembler assembler(*stub);
  assembler.LoadConstant(answer->eax, Register::kRax);
  assembler.LoadConstant(answer->ebx, Register::kRbx);
  assembler.LoadConstant(answer->ecx, Register::kRcx);
  assembler.LoadConstant(answer->edx, Register::kRdx);
  assembler.Jump(site + kJumpSize + kCpuidSize);
  InstallJump(editor, site, std::move(original), *stub, assembler, false);
}

bool RedirectFromPatch(Tree& tree, Task& task, const siginfo_t& fault) {
  AddressSpace& space = *task.space;
  Registers registers = task.tracee.registers();
  const Address running = space.patches.RunningAddress(registers.ip());
  if (fault.si_signo != SIGILL || running == registers.ip()) return false;
  const effect::PatchCode patch = *space.patches.Covering(registers.ip());
  HideOwnTrap(task, SIGILL);
  registers.set_ip(running);
  task.tracee.set_registers(registers);
  if (++space.patch_traps[patch.address] < kTrapsBeforeUnpatching) {
    KeepRunning(task);
    return true;
  }
  // The program's fast path skips the syscall, and pays more for the patch than the call saves.
  space.site_stops[patch.address] = kStopsBeforePatching;
  RecordPosition(tree, task);
  LiftProbes(task);
  Entry entry(tree.journal, task, event::Change());
  CodeEditor editor(task, entry);
  editor.Patch({patch.address, patch.original, patch.original, {}});
  editor.Finish();
  entry.Commit();
  Continue(tree, task);
  return true;
}

}  // namespace flakerec
