#pragma once

#include <cstddef>
#include <cstdint>

namespace flakerec::preload {

// The buffer's code, linked for kCodeAddress. build_image.sh generates the definitions.
extern const uint8_t kImage[];
extern const size_t kImageSize;

}  // namespace flakerec::preload
