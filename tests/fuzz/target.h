#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "traces_schema/trace_source.h"

// Defines libFuzzer's entry for a function of the input, which may reject it as unusable.
#define FUZZ(function)                                                      \
  extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) { \
    try {                                                                   \
      function(std::span(data, size));                                      \
    } catch (const UnusableTrace&) {                                        \
    }                                                                       \
    return 0;                                                               \
  }
