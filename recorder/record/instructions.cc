#include "recorder/record/instructions.h"

#include <sys/mman.h>
#include <sys/ptrace.h>

#include <memory>
#include <optional>

#include "recorder/record/running.h"
#include "recorder/record/signals.h"
#include "recorder/record/site_patches.h"
#include "recorder/x86/code_scan.h"
#include "recorder/x86/cpu.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/trapping_jump.h"

namespace flakerec {
namespace {

const x86::CodeSites& SitesOf(MappedFile& file, bool is_loader) {
  if (file.code_sites) return *file.code_sites;
  void* view = mmap(nullptr, file.size, PROT_READ, MAP_PRIVATE, file.descriptor.get(), 0);
  if (view == MAP_FAILED) return file.code_sites.emplace();
  auto unmap = [&](void* address) { munmap(address, file.size); };
  const std::unique_ptr<void, decltype(unmap)> owner(view, unmap);
  return file.code_sites.emplace(
      x86::ScanCode({static_cast<const uint8_t*>(view), file.size}, is_loader));
}

bool IsProtectionFault(const siginfo_t& fault) {
  return fault.si_signo == SIGSEGV && fault.si_code == SI_KERNEL;
}

}  // namespace

void PatchMappedCode(Task& task, AddressRange range, Entry& entry) {
  AddressSpace& space = *task.space;
  for (const FileRegion& region : space.files.Within(range)) {
    if (region.shared || !region.file->descriptor.valid() || !entry.journal().active()) continue;
    const x86::CodeSites& sites = SitesOf(*region.file, region.range.Overlaps(space.loader_code));
    auto address_of = [&](uint64_t offset) -> std::optional<Address> {
      const Address address = region.range.start + (offset - region.file_offset);
      if (!region.range.Contains(address) || space.patches.Covering(address) != nullptr) return {};
      return address;
    };
    for (const x86::FileRange& site : sites.untrappable) {
      const auto address = address_of(site.offset);
      if (!address) continue;
      // The program may have changed its private copy.
      Bytes original = space.memory.Read({*address, site.size});
      const auto instruction = x86::Decode(original, *address);
      if (!instruction || !instruction->trapped) continue;
      ApplyPatch(task, {*address, std::move(original), {x86::kTrapOpcode}, {}}, entry);
    }
    for (const x86::CodeSites::Spill& spill : sites.spills) {
      const auto save = address_of(spill.save);
      const auto restore = address_of(spill.restore);
      if (save && restore) PatchRegisterSpill(task, *save, *restore, entry);
    }
  }
}

bool EmulateTrappedInstruction(Tree& tree, Task& task, const siginfo_t& fault) {
  Registers registers = task.tracee.registers();
  const Address address = registers.ip();
  const effect::PatchCode* patch = task.space->patches.Covering(address);
  std::optional<x86::Instruction> instruction;
  if (fault.si_signo == SIGILL && patch != nullptr && patch->address == address) {
    instruction = x86::Decode(patch->original, address);
  } else if (IsProtectionFault(fault)) {
    instruction = x86::Decode(task.memory().Read({address, x86::kMaxInstructionSize}), address);
  }
  if (!instruction || !instruction->trapped) return false;

  HideOwnTrap(task, fault.si_signo);
  Entry entry = Arrive(tree, task, event::Instruction{*instruction->trapped, registers});
  const bool in_loader = task.space->loader_code.Contains(address);
  x86::Emulate(*instruction, in_loader ? x86::Asker::kLoader : x86::Asker::kProgram, registers);
  task.tracee.set_registers(registers);
  entry.Add(effect::SetRegisters{registers});
  entry.Commit();
  return true;
}

bool EmulateUnrecorded(Task& task, const siginfo_t& fault) {
  Registers registers = task.tracee.registers();
  const Address address = registers.ip();
  const effect::PatchCode* patch = task.unrecorded_patches.Covering(address);
  std::optional<x86::Instruction> instruction;
  if (fault.si_signo == SIGILL && patch != nullptr) {
    registers.set_ip(task.unrecorded_patches.RunningAddress(address));
    if (registers.ip() == address) instruction = x86::Decode(patch->original, address);
  } else if (IsProtectionFault(fault)) {
    const int64_t word = ptrace(PTRACE_PEEKTEXT, Raw(task.id()), address.value(), 0);
    instruction = x86::Decode(BytesOf(word), address);
  }
  if (instruction && instruction->trapped)
    x86::Emulate(*instruction, x86::Asker::kProgram, registers);
  task.tracee.set_registers(registers);
  return registers.ip() != address;
}

}  // namespace flakerec
