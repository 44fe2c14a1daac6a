#pragma once

#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Jumps from the program's code to stubs nearby.
namespace flakerec {

void ApplyPatch(Task& task, const effect::PatchCode& patch, Entry& entry);

// Diverts the `syscall` instruction of a traced call into the buffer, once that looks worthwhile.
void ConsiderPatchingSite(Tree& tree, Task& task, const Call& call, Entry& entry);

// Makes the lazy binder save the argument registers alone, always in the same way.
void PatchRegisterSpill(Task& task, Address save, Address restore, Entry& entry);

// If the thread has branched into the middle of a patch, sends it on its way.
bool RedirectFromPatch(Tree& tree, Task& task, const siginfo_t& fault);

}  // namespace flakerec
