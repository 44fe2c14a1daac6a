#include "recorder/record/memory.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "recorder/record/detach.h"
#include "recorder/record/failed_memory_calls.h"
#include "recorder/record/generated_code.h"
#include "recorder/record/mapped_code.h"
#include "recorder/record/outside_sharing.h"
#include "recorder/record/running.h"

namespace flakerec {
namespace {

constexpr uint32_t kAccessBits = PROT_READ | PROT_WRITE | PROT_EXEC;
constexpr const char* kBufferIsReplaced =
    "the test has changed the recorder's mappings, at 0x7f000000";
static_assert(kBufferRange.start == Address(0x7f000000));
constexpr uint64_t kSharedMemoryDevice = ~uint64_t{0};

AddressRange PagesOf(uint64_t start, uint64_t size) {
  return {Address(start), RoundUpToPage(size)};
}

// What the recorder knew about `range` no longer holds.
void NoteReplaced(Task& task, AddressRange range, Entry& entry) {
  AddressSpace& space = *task.space;
  space.files.Remove(range);
  space.patches.Recheck(range, space.memory);
  space.site_stops.erase(space.site_stops.lower_bound(range.start),
                         space.site_stops.lower_bound(range.end()));
  if (range.Overlaps(kBufferRange)) entry.journal().Abandon(kBufferIsReplaced);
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
void MakeUndroppable(Task& task, const effect::Map& map, Entry& entry) {
  const uint64_t start = map.range.start.value();
  Inject(task, SYS_mmap,
         {start, map.range.size, map.protection,
          MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE, ~uint64_t{0}, 0});
  Inject(task, SYS_madvise, {start, map.range.size, MADV_WIPEONFORK});
  entry.Add(effect::Advise{map.range, MADV_WIPEONFORK});
}

void RecordMappingOf(Tree& tree, Task& task, effect::Map map,
                     const std::shared_ptr<MappedFile>& file, Entry& entry) {
  map.file = file->id;
  entry.Add(map);
  task.space->files.Add({map.range, file, map.file_offset, map.shared});
  if (file->shared_writable) JoinMappers(tree, task, *file);
  // Other processes may have the file open for writing, and must not do that in the buffer now.
  for (const auto& [id, other] : tree.tasks) {
    if (other->phase != Task::Phase::kRunning || !other->space || !other->space->has_buffer)
      continue;
    other->space->buffer.ShareMappedInodes(other->memory(), tree.files.inodes(),
                                           tree.files.inodes_revision());
  }
}

void RecordNonZeroPages(Task& task, AddressRange range, FileId file, Entry& entry) {
  for (uint64_t offset = 0; offset < range.size && entry.journal().active(); offset += kPageSize) {
    Bytes page = task.memory().Read({range.start + offset, kPageSize});
    if (page.empty()) return;
    if (std::any_of(page.begin(), page.end(), [](uint8_t byte) { return byte != 0; })) {
      entry.Add(effect::WriteFile{file, offset, std::move(page)}, kPageSize);
    }
  }
}

bool IsZeroDevice(const std::string& path) {
  constexpr dev_t kZeroDevice = 0x105;
  struct stat status {};
  return stat(path.c_str(), &status) == 0 && S_ISCHR(status.st_mode) &&
         status.st_rdev == kZeroDevice;
}

void RecordMmap(Tree& tree, Task& task, const Call& call, uint64_t address, Entry& entry) {
  constexpr uint64_t kThreadStackLimit = 64 << 20;
  const uint64_t flags = call.arguments[3];
  effect::Map map{PagesOf(address, call.arguments[1]),
                  static_cast<uint32_t>(call.arguments[2] & kAccessBits), (flags & MAP_SHARED) != 0,
                  std::nullopt, 0};
  NoteReplaced(task, map.range, entry);
  if ((flags & MAP_ANONYMOUS) == 0) {
    const auto descriptor = static_cast<int>(call.arguments[4]);
    const std::string path = DescriptorPath(task.id(), descriptor);
    const auto file = tree.files.Open(path, entry);
    if (file && map.shared) {
      const auto state = ReadDescriptorState(task.id(), descriptor).value_or(DescriptorState());
      // Without write access to the descriptor, no `mprotect` can make the mapping writable later.
      if ((state.flags & O_RDWR) != 0) {
        tree.files.Release(*file, tree.journal);
        file->shared_writable = true;
      }
      // A lock keeps out the others that would write, as when coverage data is merged.
      if (!state.locks_whole_file) NoteSharedFile(tree, *file, (map.protection & PROT_WRITE) != 0);
    }
    map.file_offset = call.arguments[5];
    if (file) {
      RecordMappingOf(tree, task, map, file, entry);
      task.space->known_mapping = {map.range, file};
      if ((map.protection & PROT_EXEC) != 0) PatchMappedCode(tree, task, map.range, entry);
      return;
    }
    if (!IsZeroDevice(path)) return RecordFileMapping(tree, task, map, path, entry);
    map.file_offset = 0;
  }
  if (map.shared) {
    const auto memory = tree.files.CreateSharedMemory(map.range.size, std::nullopt, entry);
    return RecordMappingOf(tree, task, map, memory, entry);
  }
  if ((flags & MAP_GROWSDOWN) != 0) {
    map.range =
        RoomForStack(map.range, ReadMappings(task.id()), map.range.size + kThreadStackLimit);
  }
  entry.Add(map);
  task.space->has_generated_code |= (map.protection & PROT_EXEC) != 0;
  if ((flags & MAP_TYPE) == kernel::kMapDroppable) MakeUndroppable(task, map, entry);
}

void RecordMprotect(Tree& tree, Task& task, const Call& call, Entry& entry) {
  AddressRange range = PagesOf(call.arguments[0], call.arguments[1]);
  const AddressRange stack = task.space->stack_room;
  if ((call.arguments[2] & PROT_GROWSDOWN) != 0 && stack.Contains(range.start)) {
    range = AddressRange::Between(stack.start, range.end());
  }
  entry.Add(effect::Protect{range, static_cast<uint32_t>(call.arguments[2] & kAccessBits)});
  if ((call.arguments[2] & PROT_EXEC) == 0) return;
  PatchMappedCode(tree, task, range, entry);
  NoteGeneratedCode(tree, task, range);
}

void RecordMremap(Task& task, const Call& call, uint64_t address, Entry& entry) {
  const AddressRange from = PagesOf(call.arguments[0], call.arguments[1]);
  const AddressRange to = PagesOf(address, call.arguments[2]);
  // With a size of zero, mremap makes a second view of shared memory.
  const bool keep_source = (call.arguments[3] & MREMAP_DONTUNMAP) != 0;
  entry.Add(effect::Remap{from, to, keep_source});
  std::vector<FileRegion> moved = task.space->files.Within({from.start, kPageSize});
  if (!keep_source) NoteReplaced(task, from, entry);
  NoteReplaced(task, to, entry);
  for (FileRegion& region : moved) {
    region.range = to;
    task.space->files.Add(region);
  }
}

void RecordBrk(Task& task, const Call& call, Address new_break, Entry& entry) {
  Address& known = task.space->program_break;
  if (known.is_null()) known = call.arguments[0] == 0 ? new_break : InitialProgramBreak(task.id());
  const Address old_end = std::exchange(known, new_break).PageEnd();
  const Address new_end = new_break.PageEnd();
  if (new_end > old_end) {
    entry.Add(effect::Map{AddressRange::Between(old_end, new_end), PROT_READ | PROT_WRITE, false,
                          std::nullopt, 0});
  } else if (new_end < old_end) {
    RecordUnmap(task, AddressRange::Between(new_end, old_end), entry);
  }
}

void RecordMadvise(Tree& tree, Task& task, const Call& call, Entry& entry) {
  const AddressRange range = PagesOf(call.arguments[0], call.arguments[1]);
  const uint32_t advice = kernel::AdviceForReplay(static_cast<uint32_t>(call.kernel_arguments[2]));
  if (!kernel::ChangesContents(advice)) return;
  entry.Add(effect::Advise{range, advice});
  // Dropping private pages of code also drops our traps in them.
  const std::vector<Address> dropped = task.space->patches.Recheck(range, task.memory());
  for (size_t index = 0; index < dropped.size(); ++index) {
    const Address page = dropped[index].PageStart();
    if (index == 0 || page != dropped[index - 1].PageStart())
      PatchMappedCode(tree, task, {page, kPageSize}, entry);
  }
}

void RecordShmat(Tree& tree, Task& task, const Call& call, Address address, Entry& entry) {
  for (const KernelMapping& mapping : ReadMappings(task.id())) {
    if (mapping.range.start != address) continue;
    NoteReplaced(task, mapping.range, entry);
    const FileKey key{kSharedMemoryDevice, static_cast<uint32_t>(call.arguments[0])};
    auto file = tree.files.Find(key);
    if (!file) {
      file = tree.files.CreateSharedMemory(mapping.range.size, key, entry);
      RecordNonZeroPages(task, mapping.range, file->id, entry);
      NoteSharedSegment(tree, static_cast<int>(call.arguments[0]), mapping);
    }
    RecordMappingOf(tree, task, {mapping.range, mapping.protection, true, std::nullopt, 0}, file,
                    entry);
  }
}

}  // namespace

void RecordUnmap(Task& task, AddressRange range, Entry& entry) {
  entry.Add(effect::Unmap{range});
  NoteReplaced(task, range, entry);
}

void EnterMemoryCall(Tree& tree, Task& task, Call& call) {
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
  if (tree.uses_dispatch && ReplacesBuffer(call))
    RequestDetach(tree, task, task, kBufferIsReplaced);
}

void LeaveMemoryCall(Tree& tree, Task& task, const Call& call, int64_t result, Entry& entry) {
  if (call.emulated_result) return;
  // These two work through a range, and stop at a hole or go round it. Replay meets the same hole.
  const bool has_met_hole =
      result == -ENOMEM && (call.number == SYS_madvise || call.number == SYS_mprotect);
  if (syscalls::IsError(result) && !has_met_hole) return RecordFailedMemoryCall(task, call, entry);
  switch (call.number) {
    case SYS_mmap:
      return RecordMmap(tree, task, call, result, entry);
    case SYS_munmap:
      return RecordUnmap(task, PagesOf(call.arguments[0], call.arguments[1]), entry);
    case SYS_mprotect:
    case SYS_pkey_mprotect:
      return RecordMprotect(tree, task, call, entry);
    case SYS_mremap:
      return RecordMremap(task, call, result, entry);
    case SYS_brk:
      return RecordBrk(task, call, Address(result), entry);
    case SYS_madvise:
      return RecordMadvise(tree, task, call, entry);
    case SYS_shmat:
      return RecordShmat(tree, task, call, Address(result), entry);
    case SYS_shmdt:
      if (const FileRegion* region = task.space->files.At(Address(call.arguments[0]))) {
        RecordUnmap(task, PagesOf(call.arguments[0], region->file->size), entry);
      }
      return;
    default:
      return;
  }
}

void RecordDeferredMemoryCall(Tree& tree, Task& task, Call& call, int64_t result, Entry& entry) {
  EnterMemoryCall(tree, task, call);
  if (call.number != SYS_mmap || (call.arguments[3] & MAP_ANONYMOUS) != 0) {
    return LeaveMemoryCall(tree, task, call, result, entry);
  }
  // Its descriptor may be closed by now.
  const effect::Map map{PagesOf(result, call.arguments[1]),
                        static_cast<uint32_t>(call.arguments[2] & kAccessBits), false, std::nullopt,
                        call.arguments[5]};
  NoteReplaced(task, map.range, entry);
  RecordMappingOf(tree, task, map, task.space->known_mapping.file, entry);
}

void RecordFileMapping(Tree& tree, Task& task, effect::Map map, const std::string& path,
                       Entry& entry) {
  auto file = tree.files.Open(path, entry);
  if (!file) {
    // A device, or a file that we may not read. What it shows now is all that we can know.
    if (map.shared) {
      tree.journal.WarnInexact("the test shares memory with " + ReadLink(path) +
                               ", which can change unseen");
    }
    file = tree.files.CreateSharedMemory(map.range.size, std::nullopt, entry);
    file->shared_writable = map.shared;
    RecordNonZeroPages(task, map.range, file->id, entry);
    map.file_offset = 0;
  }
  RecordMappingOf(tree, task, map, file, entry);
}

AddressRange RoomForStack(AddressRange stack, std::span<const KernelMapping> mappings,
                          uint64_t limit) {
  constexpr Address kLowest{1 << 20};
  Address start = stack.end() - std::min(std::max(limit, stack.size), stack.end() - kLowest);
  for (const KernelMapping& mapping : mappings) {
    if (mapping.range.end() <= stack.start) start = std::max(start, mapping.range.end());
  }
  return AddressRange::Between(std::min(start, stack.start), stack.end());
}

void JoinMappers(Tree& tree, Task& task, const MappedFile& file) {
  if (task.group->members.size() == tree.tasks.size()) return;
  for (const auto& [id, other] : tree.tasks) {
    if (other->group && other->group != task.group && other->space &&
        other->space->files.AnyFile([&](const MappedFile& mapped) { return &mapped == &file; })) {
      tree.turns.Merge(task, *other);
    }
  }
}

}  // namespace flakerec
