#include "recorder/record/mapped_code.h"

#include <sys/syscall.h>

#include <optional>
#include <utility>

#include "recorder/record/code_editor.h"
#include "recorder/record/site_patches.h"
#include "recorder/syscalls/describe.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/trapping_jump.h"

namespace flakerec {
namespace {

class RegionPatcher {
 public:
  RegionPatcher(CodeEditor& editor, const FileRegion& region) : editor_(editor), region_(region) {}

  void TrapInstructions(const arch::CodeSites& sites, bool is_loader) {
    for (const arch::FileRange& site : sites.untrappable) {
      const auto address = Unpatched(site.offset);
      if (!address) continue;
      // The program may have changed its private copy.
      Bytes original = editor_.Read({*address, site.size});
      const auto instruction = arch::Decode(original, *address);
      if (!instruction || !instruction->trapped) continue;
      // The loader times itself for LD_DEBUG alone, and can do with whatever the registers hold.
      const bool is_needless =
          is_loader && instruction->trapped == TrappedInstruction::kRdtsc && original.size() == 2;
      editor_.Patch({*address,
                     std::move(original),
                     is_needless ? Bytes{0x66, 0x90} : Bytes{arch::kTrapOpcode},
                     {}});
    }
    for (const arch::CodeSites::Spill& spill : sites.spills) {
      const auto save = Unpatched(spill.save);
      const auto restore = Unpatched(spill.restore);
      if (save && restore) PatchRegisterSpill(editor_, *save, *restore);
    }
    for (const uint64_t offset : sites.fixed_cpuids) {
      if (const auto address = Unpatched(offset)) PatchFixedCpuid(editor_, *address);
    }
  }

  void DivertLoadersCalls(const arch::CodeSites& sites) {
    for (const auto& [offset, number] : sites.fixed_calls) {
      if (IsUsedForLoading(number)) DivertCall(offset);
    }
  }

  void DivertCall(uint64_t offset) {
    if (const auto address = Unpatched(offset)) PatchSyscallSite(editor_, *address);
  }

 private:
  static bool IsUsedForLoading(uint64_t number) {
    const syscalls::Arguments arguments{};
    const syscalls::Behavior& behavior = syscalls::Describe(number, arguments);
    return behavior.Has(syscalls::Trait::kEssential) &&
           behavior.buffered != syscalls::Buffered::kNever && number != SYS_futex;
  }

  std::optional<Address> Unpatched(uint64_t offset) const {
    const Address address = region_.range.start + (offset - region_.file_offset);
    if (!region_.range.Contains(address) || editor_.space().patches.Covering(address) != nullptr)
      return std::nullopt;
    return address;
  }

  CodeEditor& editor_;
  const FileRegion& region_;
};

const FileSites& SitesOf(Tree& tree, MappedFile& file, bool is_loader) {
  if (!file.sites)
    file.sites = tree.site_cache.SitesOf(file.descriptor.get(), is_loader, file.held);
  return *file.sites;
}

}  // namespace

void PatchMappedCode(Tree& tree, Task& task, AddressRange range, Entry& entry) {
  AddressSpace& space = *task.space;
  CodeEditor editor(task, entry);
  for (const FileRegion& region : space.files.Within(range)) {
    if (region.shared || !region.file->descriptor.valid() || !entry.journal().active()) continue;
    const bool is_loader = region.range.Overlaps(space.loader_code);
    const FileSites& sites = SitesOf(tree, *region.file, is_loader);
    RegionPatcher patcher(editor, region);
    patcher.TrapInstructions(sites.code, is_loader);
    if (!MayPatchCalls(tree, task)) continue;
    patcher.DivertLoadersCalls(sites.code);
    // What chaos does with a seed must not depend on the runs before.
    if (tree.director || !space.program || !space.program->sites) continue;
    for (const auto& [fingerprint, offset] : space.program->sites->used_calls) {
      if (fingerprint == sites.fingerprint) patcher.DivertCall(offset);
    }
  }
  editor.Finish();
}

}  // namespace flakerec
