#include "recorder/record/memory/memory_calls.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <cerrno>
#include <string>
#include <utility>
#include <vector>

#include "recorder/os/proc.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/memory/failed_memory_calls.h"
#include "recorder/record/memory/mappings.h"
#include "recorder/record/memory/outside_sharing.h"
#include "recorder/record/patch/generated_code.h"
#include "recorder/record/patch/mapped_code.h"

namespace flakerec {
namespace {

constexpr uint32_t kAccessBits = PROT_READ | PROT_WRITE | PROT_EXEC;
constexpr uint64_t kSharedMemoryDevice = ~uint64_t{0};

AddressRange PagesOf(uint64_t start, uint64_t size) {
  return {Address(start), RoundUpToPage(size)};
}

bool ReplacesBuffer(const Call& call) {
  const syscalls::Arguments& arguments = call.arguments;
  const bool names_buffer = PagesOf(arguments[0], arguments[1]).Overlaps(kBufferRange);
  switch (call.number) {
    case SYS_mmap:
      return names_buffer && (arguments[3] & (MAP_FIXED | MAP_FIXED_NOREPLACE)) != 0;
    case SYS_mremap:
      return names_buffer || ((arguments[3] & MREMAP_FIXED) != 0 &&
                              PagesOf(arguments[4], arguments[2]).Overlaps(kBufferRange));
    case SYS_munmap:
    case SYS_mprotect:
    case SYS_pkey_mprotect:
      return names_buffer;
    default:
      return false;
  }
}

// The kernel may drop such pages at any moment, which nothing would record. Never is legal too.
void MakeUndroppable(Task& task, const effect::Map& map, EventBuilder& event) {
  const uint64_t start = map.range.start.value();
  Inject(task, SYS_mmap,
         {start, map.range.size, map.protection,
          MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE, ~uint64_t{0}, 0});
  Inject(task, SYS_madvise, {start, map.range.size, MADV_WIPEONFORK});
  event.Add(effect::Advise{map.range, MADV_WIPEONFORK});
}

bool IsZeroDevice(const std::string& path) {
  constexpr dev_t kZeroDevice = 0x105;
  struct stat status {};
  return stat(path.c_str(), &status) == 0 && S_ISCHR(status.st_mode) &&
         status.st_rdev == kZeroDevice;
}

effect::Map MapOf(const Call& mmap, uint64_t address) {
  const uint64_t flags = mmap.arguments[3];
  return {PagesOf(address, mmap.arguments[1]),
          static_cast<uint32_t>(mmap.arguments[2] & kAccessBits), (flags & MAP_SHARED) != 0,
          std::nullopt, (flags & MAP_ANONYMOUS) != 0 ? 0 : mmap.arguments[5]};
}

void RecordMmap(RecordSession& session, Task& task, const Call& call, uint64_t address,
                EventBuilder& event) {
  constexpr uint64_t kThreadStackLimit = 64 << 20;  // Eight times the usual limit on a stack.
  const uint64_t flags = call.arguments[3];
  effect::Map map = MapOf(call, address);
  NoteReplaced(task, map.range, event);
  if ((flags & MAP_ANONYMOUS) == 0) {
    const auto descriptor = static_cast<int>(call.arguments[4]);
    const std::string path = DescriptorPath(task.id(), descriptor);
    const auto file = session.files.Open(path, event);
    if (file && map.shared) {
      const auto state = ReadDescriptorState(task.id(), descriptor).value_or(DescriptorState());
      // Without write access to the descriptor, no `mprotect` can make the mapping writable later.
      if ((state.flags & O_RDWR) != 0) {
        session.files.Release(*file, session.journal);
        file->shared_writable = true;
      }
      // A lock keeps out the others that would write, as when coverage data is merged.
      if (!state.locks_whole_file)
        NoteSharedFile(session, *file, (map.protection & PROT_WRITE) != 0);
    }
    if (file) {
      RecordMappingOf(session, task, map, file, event);
      task.space->known_mapping = {map.range, file};
      if ((map.protection & PROT_EXEC) != 0) PatchMappedCode(session, task, map.range, event);
      return;
    }
    if (!IsZeroDevice(path)) return RecordFileMapping(session, task, map, path, event);
    map.file_offset = 0;
  }
  if (map.shared) {
    const auto memory = session.files.CreateSharedMemory(map.range.size, std::nullopt, event);
    return RecordMappingOf(session, task, map, memory, event);
  }
  if ((flags & MAP_GROWSDOWN) != 0) {
    map.range =
        RoomForStack(map.range, ReadMappings(task.id()), map.range.size + kThreadStackLimit);
  }
  event.Add(map);
  if ((map.protection & PROT_EXEC) != 0)
    task.space->has_generated_code = task.space->has_unscanned_code = true;
  if ((flags & MAP_TYPE) == kernel::kMapDroppable) MakeUndroppable(task, map, event);
}

void RecordMprotect(RecordSession& session, Task& task, const Call& call, EventBuilder& event) {
  AddressRange range = PagesOf(call.arguments[0], call.arguments[1]);
  const AddressRange stack = task.space->stack_room;
  if ((call.arguments[2] & PROT_GROWSDOWN) != 0 && stack.Contains(range.start)) {
    range = AddressRange::Between(stack.start, range.end());
  }
  event.Add(effect::Protect{range, static_cast<uint32_t>(call.arguments[2] & kAccessBits)});
  if ((call.arguments[2] & PROT_EXEC) == 0) return;
  task.space->has_unscanned_code = true;
  PatchMappedCode(session, task, range, event);
  NoteGeneratedCode(session, task, range);
}

void RecordMremap(Task& task, const Call& call, uint64_t address, EventBuilder& event) {
  const AddressRange from = PagesOf(call.arguments[0], call.arguments[1]);
  const AddressRange to = PagesOf(address, call.arguments[2]);
  // With a size of zero, mremap makes a second view of shared memory.
  const bool keep_source = (call.arguments[3] & MREMAP_DONTUNMAP) != 0;
  event.Add(effect::Remap{from, to, keep_source});
  std::vector<FileRegion> moved = task.space->files.Within({from.start, kPageSize});
  if (!keep_source) NoteReplaced(task, from, event);
  NoteReplaced(task, to, event);
  for (FileRegion& region : moved) {
    region.range = to;
    task.space->files.Add(region);
  }
}

void RecordBrk(Task& task, const Call& call, Address new_break, EventBuilder& event) {
  Address& known = task.space->program_break;
  if (known.is_null()) known = call.arguments[0] == 0 ? new_break : InitialProgramBreak(task.id());
  const Address old_end = std::exchange(known, new_break).PageEnd();
  const Address new_end = new_break.PageEnd();
  if (new_end > old_end) {
    event.Add(effect::Map{AddressRange::Between(old_end, new_end), PROT_READ | PROT_WRITE, false,
                          std::nullopt, 0});
  } else if (new_end < old_end) {
    RecordUnmap(task, AddressRange::Between(new_end, old_end), event);
  }
}

void RecordMadvise(RecordSession& session, Task& task, const Call& call, EventBuilder& event) {
  const AddressRange range = PagesOf(call.arguments[0], call.arguments[1]);
  const uint32_t advice = kernel::AdviceForReplay(static_cast<uint32_t>(call.kernel_arguments[2]));
  if (!kernel::ChangesContents(advice)) return;
  event.Add(effect::Advise{range, advice});
  // Dropping private pages of code also drops our traps in them.
  const std::vector<Address> dropped = task.space->patches.Recheck(range, task.memory());
  for (size_t index = 0; index < dropped.size(); ++index) {
    const Address page = dropped[index].PageStart();
    if (index == 0 || page != dropped[index - 1].PageStart())
      PatchMappedCode(session, task, {page, kPageSize}, event);
  }
}

void RecordShmat(RecordSession& session, Task& task, const Call& call, Address address,
                 EventBuilder& event) {
  for (const KernelMapping& mapping : ReadMappings(task.id())) {
    if (mapping.range.start != address) continue;
    NoteReplaced(task, mapping.range, event);
    const FileKey key{kSharedMemoryDevice, static_cast<uint32_t>(call.arguments[0])};
    auto file = session.files.Find(key);
    if (!file) {
      file = session.files.CreateSharedMemory(mapping.range.size, key, event);
      RecordNonZeroPages(task, mapping.range, file->id, event);
      NoteSharedSegment(session, static_cast<int>(call.arguments[0]), mapping);
    }
    RecordMappingOf(session, task, {mapping.range, mapping.protection, true, std::nullopt, 0}, file,
                    event);
  }
}

}  // namespace

void EnterMemoryCall(RecordSession& session, Task& task, Call& call) {
  if (Turns::HasRival(task)) ++task.space->memory_calls_with_rival;
  const bool is_lazy =
      call.number == SYS_madvise && static_cast<int>(call.arguments[2]) == MADV_FREE;
  // The kernel may take freed pages at any later time, so at once is one legal behaviour. It
  // refuses to free a file's pages.
  if (is_lazy && task.space->files.Within(PagesOf(call.arguments[0], call.arguments[1])).empty()) {
    call.kernel_arguments[2] = MADV_DONTNEED;
  } else if (is_lazy || (call.number == SYS_process_madvise &&
                         static_cast<int>(call.arguments[3]) == MADV_FREE)) {
    call.emulated_result = -EINVAL;
  }
  if (session.uses_dispatch && ReplacesBuffer(call))
    session.RequestDetach(task, task, kBufferIsReplaced);
}

void LeaveMemoryCall(RecordSession& session, Task& task, const Call& call, int64_t result,
                     EventBuilder& event) {
  if (call.emulated_result) return;
  // These two work through a range, and stop at a hole or go round it. Replay meets the same hole.
  const bool has_met_hole =
      result == -ENOMEM && (call.number == SYS_madvise || call.number == SYS_mprotect);
  if (syscalls::IsError(result) && !has_met_hole) return RecordFailedMemoryCall(task, call, event);
  switch (call.number) {
    case SYS_mmap:
      return RecordMmap(session, task, call, result, event);
    case SYS_munmap:
      return RecordUnmap(task, PagesOf(call.arguments[0], call.arguments[1]), event);
    case SYS_mprotect:
    case SYS_pkey_mprotect:
      return RecordMprotect(session, task, call, event);
    case SYS_mremap:
      return RecordMremap(task, call, result, event);
    case SYS_brk:
      return RecordBrk(task, call, Address(result), event);
    case SYS_madvise:
      return RecordMadvise(session, task, call, event);
    case SYS_shmat:
      return RecordShmat(session, task, call, Address(result), event);
    case SYS_shmdt:
      if (const FileRegion* region = task.space->files.At(Address(call.arguments[0]))) {
        RecordUnmap(task, PagesOf(call.arguments[0], region->file->size), event);
      }
      return;
    default:
      return;
  }
}

void RecordDeferredMemoryCall(RecordSession& session, Task& task, Call& call, int64_t result,
                              EventBuilder& event) {
  EnterMemoryCall(session, task, call);
  if (call.number != SYS_mmap || (call.arguments[3] & MAP_ANONYMOUS) != 0) {
    return LeaveMemoryCall(session, task, call, result, event);
  }
  // Its descriptor may be closed by now.
  const effect::Map map = MapOf(call, result);
  NoteReplaced(task, map.range, event);
  RecordMappingOf(session, task, map, task.space->known_mapping.file, event);
}

}  // namespace flakerec
