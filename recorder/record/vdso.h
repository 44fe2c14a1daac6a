#pragma once

#include "recorder/tracee/memory.h"
#include "traces_schema/address.h"

namespace flakerec {

// The vDSO reads clocks from memory that the kernel keeps changing. This points its symbols at
// stubs that make the real syscalls, which the buffer then takes over.
void DivertVdso(const Memory& memory, AddressRange vdso);

}  // namespace flakerec
