#pragma once

#include <functional>

#include "recorder/hunt/trials.h"

namespace flakerec::hunt {

bool FailsAlike(const Manifest& first, const Manifest& second);

// Forced switches and delays.
size_t CountForced(const Script& script);

// Scripts with less that is forced than `script` has, by about `amount` things each.
std::vector<Script> SimplerScripts(const Script& script, size_t amount);

// Returns a run that fails as `failure` does, with as little forced as it can find, and adds to
// `evidence` how well that holds. `on_progress` is told how much is left.
Result Shrink(Trials& trials, Result failure, Manifest::Hunt& evidence,
              const std::function<void(size_t)>& on_progress);

}  // namespace flakerec::hunt
