#pragma once

#include <optional>
#include <vector>

#include "recorder/tracee/code_patches.h"
#include "recorder/tracee/memory.h"
#include "recorder/tracee/tracee.h"

namespace flakerec {

// A loop that a thread cannot leave by itself. It may count, but no branch depends on the count.
struct IdleLoop {
  Address lowest_instruction;
  std::vector<AddressRange> reads;
  std::vector<AddressRange> counters;  // The memory that it keeps changing.
};

// Both step the thread through one turn of a short loop, if it is in one. They may raise SIGTRAP.
std::optional<IdleLoop> FindIdleLoop(Tracee& tracee, const Memory& memory,
                                     const CodePatches& patches);
// If the loop waits for another thread, and holds no lock meanwhile: an instruction of it that a
// thread takes only in order to wait on.
std::optional<Address> FindSpinSite(Tracee& tracee, const Memory& memory,
                                    const CodePatches& patches);

}  // namespace flakerec
