#pragma once

#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

namespace flakerec {

// Patches the files that are mapped as code in `range`, before it runs: traps for the instructions
// whose results vary, and jumps to the buffer for the syscalls that it is known to make.
void PatchMappedCode(Tree& tree, Task& task, AddressRange range, Entry& entry);

}  // namespace flakerec
