#pragma once

#include "recorder/record/model/session.h"
#include "recorder/record/patch/code_editor.h"

// Jumps from the program's code to stubs nearby. A jump may cover several instructions, so its stub
// is placed such that a branch to any of the later ones traps, and can be redirected.
namespace flakerec {

// Whether the buffer is in use there.
bool MayPatchCalls(const RecordSession& session, const Task& task);

// Diverts a syscall instruction into the buffer, if that can be done.
void PatchSyscallSite(CodeEditor& editor, Address site);

// The same for the instruction of a traced call, once that looks worthwhile.
void ConsiderPatchingSite(RecordSession& session, Task& task, const Call& call,
                          EventBuilder& event);

// The same for a reading of the CPU's timestamp, which `trap` has just stopped.
void ConsiderPatchingTimestamp(RecordSession& session, Task& task, const effect::PatchCode& trap,
                               EventBuilder& event);
bool IsDivertedTimestamp(const CodePatches& patches, Address address);

// Makes the turns of a spin loop trap at that instruction, if that can be done.
void PatchSpin(CodeEditor& editor, Address site);
void PatchProbe(CodeEditor& editor, Address site);

// Makes the lazy binder save the argument registers alone, always in the same way.
void PatchRegisterSpill(CodeEditor& editor, Address save, Address restore);

// Answers one of the loader's questions about the CPU with no stop.
void PatchCpuQuery(CodeEditor& editor, Address site);

// A branch has led into the middle of the patch at `site`. Returns whether that happens too often:
// the program's fast path skips the syscall, and pays more for the patch than the call saves.
bool CountPatchTrap(AddressSpace& space, Address site);
// For good. The thread is at a recorded place.
void RemovePatch(RecordSession& session, Task& task, const effect::PatchCode& patch);

}  // namespace flakerec
