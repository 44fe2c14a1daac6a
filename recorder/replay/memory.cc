#include "recorder/replay/memory.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <cstring>
#include <string>

#include "recorder/replay/divergence.h"
#include "recorder/replay/injection.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/syscalls/names.h"
#include "recorder/tracee/buffer_state.h"

namespace flakerec {
namespace {

constexpr uint32_t kAccessBits = PROT_READ | PROT_WRITE | PROT_EXEC;

void RequireOwnMemory(AddressRange range) {
  if (range.end() < range.start || range.Overlaps(kReplayerPages)) {
    throw UnusableTrace("the trace changes the replayer's own memory, at " + Hex(range.start));
  }
}

void RequireSuccess(uint64_t number, Address address, int64_t result) {
  if (!syscalls::IsError(result)) return;
  throw Diverged(
      SyscallName(number) + " at " + Hex(address) +
      " succeeded when recorded, but not now: " + std::strerror(static_cast<int>(-result)));
}

void CallOrThrow(ReplayProcess& process, uint64_t number, const syscalls::Arguments& arguments) {
  RequireSuccess(number, Address(arguments[0]), process.Call(number, arguments));
}

}  // namespace

void Apply(ReplayProcess& process, const ReplayFiles& files, const effect::Map& map) {
  AddressRange range = map.range;
  if (range == kBufferCodeRange) range.size -= kReplayerPages.size;
  RequireOwnMemory(range);
  // Copying a large file that is only read would make each checkpoint slow.
  constexpr uint64_t kSmallFile = 1 << 20;
  if (map.file && map.shared && ((map.protection & PROT_WRITE) != 0 || range.size <= kSmallFile)) {
    files.Get(*map.file).NoteSharedMapping();
  }
  const uint64_t flags = MAP_FIXED | MAP_NORESERVE | (map.file ? 0 : MAP_ANONYMOUS) |
                         (map.shared ? MAP_SHARED : MAP_PRIVATE);
  const syscalls::Arguments arguments = {
      range.start.value(),
      range.size,
      map.protection & kAccessBits,
      flags,
      static_cast<uint64_t>(map.file ? files.Get(*map.file).descriptor() : -1),
      map.file ? map.file_offset : 0};
  RequireSuccess(SYS_mmap, range.start,
                 map.file ? process.MapFile(arguments) : process.Call(SYS_mmap, arguments));
  process.patches().Recheck(range, process.memory());
}

void Apply(ReplayProcess& process, const effect::Unmap& unmap) {
  RequireOwnMemory(unmap.range);
  CallOrThrow(process, SYS_munmap, {unmap.range.start.value(), unmap.range.size});
  process.patches().Recheck(unmap.range, process.memory());
}

// This and the next may stop at a hole, as they did when recorded.
void Apply(ReplayProcess& process, const effect::Protect& protect) {
  RequireOwnMemory(protect.range);
  process.Call(SYS_mprotect,
               {protect.range.start.value(), protect.range.size, protect.protection & kAccessBits});
}

void Apply(ReplayProcess& process, const effect::Advise& advise) {
  RequireOwnMemory(advise.range);
  if (!kernel::ChangesContents(advise.advice))
    throw UnusableTrace("the trace is damaged: unknown advice");
  process.has_fork_advice |= advise.advice == MADV_DONTFORK || advise.advice == MADV_WIPEONFORK;
  process.Call(SYS_madvise, {advise.range.start.value(), advise.range.size, advise.advice});
  process.patches().Recheck(advise.range, process.memory());
}

void Apply(ReplayProcess& process, const effect::Remap& remap) {
  RequireOwnMemory(remap.from);
  RequireOwnMemory(remap.to);
  uint64_t flags = remap.keep_source ? MREMAP_DONTUNMAP : 0;
  if (remap.to.start != remap.from.start) {
    flags |= MREMAP_MAYMOVE | MREMAP_FIXED;
  } else if (remap.to.size > remap.from.size) {
    // It may grow into the room that replay has mapped for a stack.
    Apply(process, effect::Unmap{AddressRange::Between(remap.from.end(), remap.to.end())});
  }
  CallOrThrow(
      process, SYS_mremap,
      {remap.from.start.value(), remap.from.size, remap.to.size, flags, remap.to.start.value()});
  process.patches().Recheck(remap.from, process.memory());
  process.patches().Recheck(remap.to, process.memory());
}

void Apply(ReplayProcess& process, const effect::WriteMemory& write) {
  const AddressRange range{write.address, write.bytes.size()};
  // The recorder stores all that a call may have written, which can include read-only memory.
  if (process.memory().TryWrite(write.address, write.bytes) ||
      process.memory().Read(range) == write.bytes) {
    return;
  }
  throw Diverged("the memory at " + Hex(write.address) +
                 " was written when recorded, but cannot be now");
}

void Apply(ReplayProcess& process, const effect::PatchCode& patch) {
  Apply(process, effect::WriteMemory{patch.address, patch.replacement});
  process.patches().Add(patch);
}

void CheckMemory(ReplayProcess& process) {
  const auto mismatch = process.hashes().FindMismatch(process.tracee().id(), process.memory());
  if (!mismatch) return;
  if (!mismatch->actual) throw Diverged("the page at " + Hex(mismatch->page) + " is not mapped");
  throw Diverged("the hash of the page at " + Hex(mismatch->page), mismatch->recorded,
                 *mismatch->actual);
}

}  // namespace flakerec
