#pragma once

#include "recorder/replay/files.h"
#include "recorder/replay/process.h"
#include "traces_schema/effect.h"

// Effects on a replayed process's memory and mappings. Each throws Diverged if it does not fit.
namespace flakerec {

void Apply(ReplayProcess& process, const ReplayFiles& files, const effect::Map& map);
void Apply(ReplayProcess& process, const effect::Unmap& unmap);
void Apply(ReplayProcess& process, const effect::Protect& protect);
void Apply(ReplayProcess& process, const effect::Remap& remap);
void Apply(ReplayProcess& process, const effect::Advise& advise);
void Apply(ReplayProcess& process, const effect::WriteMemory& write);
void Apply(ReplayProcess& process, const effect::PatchCode& patch);

// Compares the process's memory with its hashes.
void CheckMemory(ReplayProcess& process);

}  // namespace flakerec
