#pragma once

#include "traces_schema/manifest.h"

namespace flakerec::arch {

// This machine's CPU and kernel.
Manifest::Host IdentifyHost();

}  // namespace flakerec::arch
