#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>

#include "recorder/os/hex.h"

namespace flakerec {

// The replay is no longer what was recorded.
class Diverged : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;

  Diverged(const std::string& what, uint64_t recorded, uint64_t replayed)
      : std::runtime_error(what + " is " + Hex(replayed) + ", but was " + Hex(recorded) +
                           " when recorded") {}
};

}  // namespace flakerec
