#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "preload/call.h"
#include "preload/call_record.h"

// The recorder must see at once any call that brings new code or a new file, that shares memory, or
// that could take away its own memory or patches.
namespace flakerec::preload {
namespace {

bool SparesRecorder(uint64_t start, uint64_t size) {
  return start >= kEndAddress || (start < kCodeAddress && size <= kCodeAddress - start);
}

bool SparesPatches(uint64_t start, uint64_t size) {
  constexpr uint64_t kLargest = 256 << 20;
  if (size > kLargest) return false;
  for (uint64_t chunk = start / kPatchedChunkSize; chunk <= (start + size) / kPatchedChunkSize;
       ++chunk) {
    if (TheControl().patched_chunks.MayHold(chunk)) return false;
  }
  return true;
}

bool MayChange(uint64_t start, uint64_t size) {
  return SparesRecorder(start, size) && (!TheOverrides().has_probes || SparesPatches(start, size));
}

bool IsKnownFile(uint64_t descriptor) {
  const Settings& settings = TheControl().settings;
  struct stat status;
  return settings.known_inode != 0 &&
         Probe(SYS_fstat, {descriptor, reinterpret_cast<uint64_t>(&status)}) == 0 &&
         status.st_ino == settings.known_inode && status.st_dev == settings.known_device;
}

bool MayDeferMmap(const Arguments& arguments) {
  constexpr uint64_t kHarmless = MAP_ANONYMOUS | MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_NORESERVE |
                                 MAP_STACK | MAP_DENYWRITE | MAP_32BIT;
  const uint64_t flags = arguments[3];
  return (flags & ~kHarmless) == MAP_PRIVATE && (arguments[2] & PROT_EXEC) == 0 &&
         ((flags & (MAP_FIXED | MAP_FIXED_NOREPLACE)) == 0 ||
          MayChange(arguments[0], arguments[1])) &&
         ((flags & MAP_ANONYMOUS) != 0 || IsKnownFile(arguments[4]));
}

bool MayDeferAdvice(const Arguments& arguments) {
  switch (static_cast<int>(arguments[2])) {
    case MADV_DONTNEED:
    case MADV_FREE:
      return SparesPatches(arguments[0], arguments[1]);
    case MADV_NORMAL:
    case MADV_RANDOM:
    case MADV_SEQUENTIAL:
    case MADV_WILLNEED:
    case MADV_HUGEPAGE:
    case MADV_NOHUGEPAGE:
    case MADV_DONTDUMP:
    case MADV_DODUMP:
    case MADV_DONTFORK:
    case MADV_DOFORK:
      return true;
    default:
      return false;
  }
}

bool MayDefer(const Call& call) {
  const Arguments& arguments = call.arguments;
  if (call.number == SYS_brk) return true;
  if (call.number == SYS_mmap) return MayDeferMmap(arguments);
  if (!MayChange(arguments[0], arguments[1])) return false;
  switch (call.number) {
    case SYS_mprotect:
      return (arguments[2] & ~uint64_t{PROT_READ | PROT_WRITE}) == 0;
    case SYS_mremap:
      return (arguments[3] & ~uint64_t{MREMAP_MAYMOVE}) == 0;
    case SYS_madvise:
      return MayDeferAdvice(arguments);
    default:
      return call.number == SYS_munmap;
  }
}

}  // namespace

void DeferCall(const Call& call) {
  Control& control = TheControl();
  if (!control.settings.defers || !MayDefer(call) || !HasRoomFor(sizeof(DeferredCall))) return;
  Arguments arguments = call.arguments;
  // The pages go at once, as the recorder has it, if they are of a kind that can be freed.
  if (call.number == SYS_madvise && static_cast<int>(arguments[2]) == MADV_FREE) {
    if (Probe(SYS_madvise, arguments) != 0) return;
    arguments[2] = MADV_DONTNEED;
  }
  const int64_t result = MakeCall(call.number, arguments);
  // It may have done part of its work, which the recorder must see now. It fails again there.
  if (syscalls::IsError(result)) {
    control.saved.call_made = 0;
    return;
  }

  DeferredCall& deferred = *At<DeferredCall>(kRecordsAddress + control.progress.cursor);
  deferred.record = {sizeof deferred, DeferredCall::kNumber, 0, result, 0};
  deferred.registers = control.saved.registers;
  deferred.flags = control.saved.flags;
  if (control.settings.can_read_bases)
    asm volatile("rdfsbase %0; rdgsbase %1" : "=r"(deferred.fs_base), "=r"(deferred.gs_base));
  Commit(sizeof deferred);
  control.saved.registers[kRax] = result;
}

}  // namespace flakerec::preload
