#pragma once

#include <vector>

#include "recorder/tracee/memory.h"
#include "traces_schema/address.h"
#include "traces_schema/effect.h"

namespace flakerec {

// The vDSO reads clocks from memory that the kernel keeps changing. This points its symbols at
// stubs that make the real syscalls, which the buffer then takes over. It tells the buffer where
// the real functions are. Returns the jumps that would lead from the stubs back to the real
// functions.
std::vector<effect::PatchCode> DivertVdso(const Memory& memory, AddressRange vdso);

}  // namespace flakerec
