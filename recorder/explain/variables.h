#pragma once

#include <optional>
#include <span>
#include <string>

#include "recorder/explain/debug_info.h"

namespace flakerec::explain {

// The variable, member or element at `address`, such as "queue.items[3]" or "node->next". It looks
// among the globals, among the locals of `activations`, and behind their pointers.
std::optional<std::string> NameData(DebugInfo& info, Address address,
                                    std::span<const Activation> activations);

}  // namespace flakerec::explain
