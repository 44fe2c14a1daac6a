#pragma once

#include <functional>
#include <span>

#include "traces_schema/effect.h"

namespace flakerec {

using OutputHandler = std::function<void(Stream, std::span<const uint8_t>)>;

}  // namespace flakerec
