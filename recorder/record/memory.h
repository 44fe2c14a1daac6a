#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "recorder/os/proc.h"
#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Calls that change mappings.
namespace flakerec {

void EnterMemoryCall(Tree& tree, Task& task, Call& call);
void LeaveMemoryCall(Tree& tree, Task& task, const Call& call, int64_t result, Entry& entry);
// Both of those, for a call that the buffer has made, and that has succeeded.
void RecordDeferredMemoryCall(Tree& tree, Task& task, Call& call, int64_t result, Entry& entry);

void RecordUnmap(Task& task, AddressRange range, Entry& entry);

// Records a mapping of the file that the recorder can open at `path`.
void RecordFileMapping(Tree& tree, Task& task, effect::Map map, const std::string& path,
                       Entry& entry);

// A stack with the free space below it, up to `limit` bytes in all. The kernel grows stacks without
// telling anyone, so replay maps all of this at once.
AddressRange RoomForStack(AddressRange stack, std::span<const KernelMapping> mappings,
                          uint64_t limit);

// Puts the thread in one group with all that map `file`.
void JoinMappers(Tree& tree, Task& task, const MappedFile& file);

}  // namespace flakerec
