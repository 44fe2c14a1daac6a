#pragma once

#include <memory>
#include <span>
#include <string>

#include "recorder/os/proc.h"
#include "recorder/record/model/session.h"

// Recording that a mapping has come or gone, whichever call has done it.
namespace flakerec {

inline constexpr const char* kBufferIsReplaced =
    "the test has changed the recorder's mappings, at 0x7f000000";
static_assert(kBufferRange.start == Address(0x7f000000));

// What the recorder knew about `range` no longer holds.
void NoteReplaced(Task& task, AddressRange range, EventBuilder& event);
void RecordUnmap(Task& task, AddressRange range, EventBuilder& event);

void RecordMappingOf(RecordSession& session, Task& task, effect::Map map,
                     const std::shared_ptr<MappedFile>& file, EventBuilder& event);
// Copies what the memory shows into a file of the trace that is all zeros so far.
void RecordNonZeroPages(Task& task, AddressRange range, FileId file, EventBuilder& event);

// Records a mapping of the file that the recorder can open at `path`.
void RecordFileMapping(RecordSession& session, Task& task, effect::Map map, const std::string& path,
                       EventBuilder& event);

// A stack with the free space below it, up to `limit` bytes in all. The kernel grows stacks without
// telling anyone, so replay maps all of this at once.
AddressRange RoomForStack(AddressRange stack, std::span<const KernelMapping> mappings,
                          uint64_t limit);

// Puts the thread in one group with all that map `file`.
void JoinMappers(RecordSession& session, Task& task, const MappedFile& file);

}  // namespace flakerec
