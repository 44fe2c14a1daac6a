#pragma once

#include <string>

#include "recorder/schedule/variations.h"

namespace flakerec::explain {

// Those that can bring about a finding of that kind.
VariationKinds KindsBehind(const std::string& finding);

}  // namespace flakerec::explain
