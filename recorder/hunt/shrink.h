#pragma once

#include <functional>
#include <map>

#include "recorder/hunt/reruns.h"

namespace flakerec::hunt {

struct Shrunk {
  Result result;
  Manifest::Hunt evidence = {};  // Of how well it holds.
  std::map<VariationKind, bool> needs = {};
  std::string order = {};  // Which cases must run first, if any.
};

// Finds a run that fails as `failure` does, with as little forced as it can. `on_progress` is told
// how much is left.
Shrunk Shrink(Trials& trials, Result failure, const std::function<void(size_t)>& on_progress);

}  // namespace flakerec::hunt
