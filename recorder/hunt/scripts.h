#pragma once

#include <vector>

#include "recorder/schedule/plan.h"

namespace flakerec::hunt {

// Forced switches and delays.
size_t CountForced(const Script& script);

// Scripts with less that is forced than `script` has, by about `amount` things each.
std::vector<Script> SimplerScripts(const Script& script, size_t amount);

}  // namespace flakerec::hunt
