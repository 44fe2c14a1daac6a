#pragma once

#include <cstdint>
#include <vector>

#include "recorder/syscalls/behavior.h"

namespace flakerec::syscalls {

// What the table says about this call. One that it does not know is recorded by comparison.
const Behavior& Describe(uint64_t number, const Arguments& arguments);

// The numbers of the calls that are Trait::kEssential.
std::vector<uint32_t> EssentialCalls();

}  // namespace flakerec::syscalls
