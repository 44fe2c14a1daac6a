#include "recorder/record/memory/failed_memory_calls.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <vector>

#include "recorder/os/proc.h"
#include "recorder/os/touched_pages.h"
#include "recorder/record/memory/mappings.h"

namespace flakerec {
namespace {

// Empty for a range that the kernel refuses outright.
AddressRange ValidRange(uint64_t start, uint64_t size) {
  const AddressRange range{Address(start), RoundUpToPage(size)};
  const bool is_valid = start % kPageSize == 0 && range.end() > range.start &&
                        !range.Overlaps(kBufferRange) && range.end().value() < uint64_t{1} << 47;
  return is_valid ? range : AddressRange();
}

std::vector<KernelMapping> MappingsWithin(const Task& task, AddressRange range) {
  if (range.size == 0) return {};
  std::vector<KernelMapping> mappings = ReadMappings(task.id());
  std::erase_if(mappings, [&](const KernelMapping& other) { return !other.range.Overlaps(range); });
  for (KernelMapping& mapping : mappings) {
    mapping.range = AddressRange::Between(std::max(mapping.range.start, range.start),
                                          std::min(mapping.range.end(), range.end()));
  }
  return mappings;
}

// A fixed mapping takes away what was there before it fails.
void RecordHoles(Task& task, AddressRange range, EventBuilder& event) {
  // Replay has the stack's whole room mapped.
  if (range.Overlaps(task.space->stack_room)) return;
  Address start = range.start;
  const auto unmap_up_to = [&](Address end) {
    if (start < end) RecordUnmap(task, AddressRange::Between(start, end), event);
  };
  for (const KernelMapping& mapping : MappingsWithin(task, range)) {
    unmap_up_to(mapping.range.start);
    start = mapping.range.end();
  }
  unmap_up_to(range.end());
}

// Replay lacks the locks and seals that stopped the call, and would take the advice for all.
void RecordAdvice(Task& task, AddressRange range, uint32_t advice, EventBuilder& event) {
  advice = kernel::AdviceForReplay(advice);
  if (range.size == 0 || !kernel::ChangesContents(advice)) return;
  event.Add(effect::Advise{range, advice});
  if (advice != MADV_DONTNEED && advice != MADV_REMOVE) return;
  for (const AddressRange& kept : TouchedPages(task.id(), MappingsWithin(task, range)))
    event.AddMemory(kept);
}

}  // namespace

void RecordFailedMemoryCall(Task& task, const Call& call, EventBuilder& event) {
  const syscalls::Arguments& arguments = call.kernel_arguments;
  const AddressRange range = ValidRange(arguments[0], arguments[1]);
  switch (call.number) {
    case SYS_mmap:
      if ((arguments[3] & MAP_FIXED) != 0) RecordHoles(task, range, event);
      return;
    case SYS_mremap:
      if ((arguments[3] & MREMAP_FIXED) != 0)
        RecordHoles(task, ValidRange(arguments[4], arguments[2]), event);
      return RecordHoles(task, range, event);
    case SYS_mprotect:
    case SYS_pkey_mprotect:
      for (const KernelMapping& mapping : MappingsWithin(task, range))
        event.Add(effect::Protect{mapping.range, mapping.protection});
      return;
    case SYS_madvise:
      return RecordAdvice(task, range, static_cast<uint32_t>(arguments[2]), event);
    default:
      return;
  }
}

}  // namespace flakerec
