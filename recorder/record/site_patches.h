#pragma once

#include "recorder/record/code_editor.h"
#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Jumps from the program's code to stubs nearby.
namespace flakerec {

// Whether the buffer is in use there.
bool MayPatchCalls(const Tree& tree, const Task& task);

// Diverts a `syscall` instruction into the buffer, if that can be done.
void PatchSyscallSite(CodeEditor& editor, Address site);

// The same for the instruction of a traced call, once that looks worthwhile.
void ConsiderPatchingSite(Tree& tree, Task& task, const Call& call, Entry& entry);

// Makes the lazy binder save the argument registers alone, always in the same way.
void PatchRegisterSpill(CodeEditor& editor, Address save, Address restore);

// Answers the loader's `cpuid` that follows `mov $LEAF, %eax` at `site` with no stop.
void PatchFixedCpuid(CodeEditor& editor, Address site);

// If the thread has branched into the middle of a patch, sends it on its way.
bool RedirectFromPatch(Tree& tree, Task& task, const siginfo_t& fault);

}  // namespace flakerec
