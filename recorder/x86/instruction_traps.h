#pragma once

// Whether the kernel can make an instruction fault. Some hypervisors accept the request and then do
// not, so each is tried once, in a child.
namespace flakerec::arch {

bool TrapsTimestamps();
bool TrapsCpuid();

}  // namespace flakerec::arch
