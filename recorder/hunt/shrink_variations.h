#pragma once

#include <map>
#include <string>

#include "recorder/hunt/reruns.h"

namespace flakerec::hunt {

// Drops the variations that the failure can do without, and narrows the others to few changes.
// Returns for those that are left whether it needs them.
std::map<VariationKind, bool> ShrinkVariations(Reruns& reruns);

// For a failure that needs an order of cases: leaves out the cases that play no part. Returns what
// is left as a clause, or nothing if the cases are not known.
std::string ShrinkOrder(Reruns& reruns);

}  // namespace flakerec::hunt
