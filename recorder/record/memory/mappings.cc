#include "recorder/record/memory/mappings.h"

#include <sys/mman.h>

#include <algorithm>
#include <utility>

namespace flakerec {

void NoteReplaced(Task& task, AddressRange range, EventBuilder& event) {
  AddressSpace& space = *task.space;
  space.files.Remove(range);
  space.patches.Recheck(range, space.memory);
  space.site_stops.erase(space.site_stops.lower_bound(range.start),
                         space.site_stops.lower_bound(range.end()));
  if (range.Overlaps(kBufferRange)) event.journal().Abandon(kBufferIsReplaced);
}

void RecordUnmap(Task& task, AddressRange range, EventBuilder& event) {
  event.Add(effect::Unmap{range});
  NoteReplaced(task, range, event);
}

void RecordMappingOf(RecordSession& session, Task& task, effect::Map map,
                     const std::shared_ptr<MappedFile>& file, EventBuilder& event) {
  map.file = file->id;
  task.space->has_unscanned_code |=
      (map.protection & PROT_EXEC) != 0 &&
      (map.shared || (map.protection & PROT_WRITE) != 0 || !file->descriptor.valid());
  event.Add(map);
  task.space->files.Add({map.range, file, map.file_offset, map.shared});
  if (file->shared_writable) JoinMappers(session, task, *file);
  // Other processes may have the file open for writing, and must not do that in the buffer now.
  for (const auto& [id, other] : session.tasks) {
    if (other->phase() != Phase::kRunning || !other->space || !other->space->has_buffer) continue;
    other->space->buffer.ShareMappedInodes(other->memory(), session.files.inodes(),
                                           session.files.inodes_revision());
  }
}

void RecordNonZeroPages(Task& task, AddressRange range, FileId file, EventBuilder& event) {
  for (uint64_t offset = 0; offset < range.size && event.journal().active(); offset += kPageSize) {
    Bytes page = task.memory().Read({range.start + offset, kPageSize});
    if (page.empty()) return;
    if (std::any_of(page.begin(), page.end(), [](uint8_t byte) { return byte != 0; })) {
      event.Add(effect::WriteFile{file, offset, std::move(page)}, kPageSize);
    }
  }
}

void RecordFileMapping(RecordSession& session, Task& task, effect::Map map, const std::string& path,
                       EventBuilder& event) {
  auto file = session.files.Open(path, event);
  if (!file) {
    // A device, or a file that we may not read. What it shows now is all that we can know.
    if (map.shared) {
      session.journal.WarnInexact("the test shares memory with " + ReadLink(path) +
                                  ", which can change unseen");
    }
    file = session.files.CreateSharedMemory(map.range.size, std::nullopt, event);
    file->shared_writable = map.shared;
    RecordNonZeroPages(task, map.range, file->id, event);
    map.file_offset = 0;
  }
  RecordMappingOf(session, task, map, file, event);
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

void JoinMappers(RecordSession& session, Task& task, const MappedFile& file) {
  if (task.group()->members.size() == session.tasks.size()) return;
  for (const auto& [id, other] : session.tasks) {
    if (other->group() && other->group() != task.group() && other->space &&
        other->space->files.AnyFile([&](const MappedFile& mapped) { return &mapped == &file; })) {
      session.turns.Merge(task, *other);
    }
  }
}

}  // namespace flakerec
