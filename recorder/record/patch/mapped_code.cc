#include "recorder/record/patch/mapped_code.h"

#include <sys/syscall.h>

#include <utility>

#include "recorder/record/patch/code_editor.h"
#include "recorder/record/patch/site_cache.h"
#include "recorder/record/patch/site_patches.h"
#include "recorder/syscalls/describe.h"
#include "recorder/x86/code_scan.h"
#include "recorder/x86/elf_file.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/patch_stubs.h"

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
      editor_.Patch({*address, std::move(original), arch::TrapCode(*instruction, is_loader), {}});
    }
    for (const arch::CodeSites::Spill& spill : sites.spills) {
      const auto save = Unpatched(spill.save);
      const auto restore = Unpatched(spill.restore);
      if (save && restore) PatchRegisterSpill(editor_, *save, *restore);
    }
    for (const uint64_t offset : sites.fixed_cpu_queries) {
      if (const auto address = Unpatched(offset)) PatchCpuQuery(editor_, *address);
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

struct SessionsCache {
  std::optional<SiteCache> cache;
};

const FileSites& SitesOf(RecordSession& session, MappedFile& file, bool is_loader) {
  std::optional<SiteCache>& cache = session.state<SessionsCache>().cache;
  if (!cache) cache.emplace(session.options.cache_folder);
  if (!file.sites) file.sites = cache->SitesOf(file.descriptor.get(), is_loader, file.held);
  return *file.sites;
}

}  // namespace

void PatchMappedCode(RecordSession& session, Task& task, AddressRange range, EventBuilder& event) {
  AddressSpace& space = *task.space;
  CodeEditor editor(task, event);
  for (const FileRegion& region : space.files.Within(range)) {
    if (region.shared || !region.file->descriptor.valid() || !event.journal().active()) continue;
    const bool is_loader = region.range.Overlaps(space.loader_code);
    const FileSites& sites = SitesOf(session, *region.file, is_loader);
    RegionPatcher patcher(editor, region);
    patcher.TrapInstructions(sites.code, is_loader);
    if (!MayPatchCalls(session, task)) continue;
    patcher.DivertLoadersCalls(sites.code);
    if (session.scheduler->is_repeatable() || !space.program || !space.program->sites) continue;
    for (const auto& [fingerprint, offset] : space.program->sites->used_calls) {
      if (fingerprint == sites.fingerprint) patcher.DivertCall(offset);
    }
  }
  editor.Finish();
}

void SaveSiteCache(const RecordSession& session) {
  if (const auto& cache = session.state<SessionsCache>().cache) cache->Save();
}

}  // namespace flakerec
