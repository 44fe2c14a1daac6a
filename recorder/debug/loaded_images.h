#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "recorder/replay/process.h"

namespace flakerec::debug {

// A program or library that is mapped to be run.
struct LoadedImage {
  std::shared_ptr<ReplayFile> file;
  AddressRange range;
  uint64_t bias = 0;  // What is added to the file's addresses.
  Address dynamic_section;
  uint64_t code_shift = 0;  // From an offset in the file to its address, for code.
};

// In the order of their addresses, none of which two share. An ELF file that is only mapped to be
// read, as by a program that prints its own stack, is none of them.
std::vector<LoadedImage> LoadedImages(ReplayProcess& process);

}  // namespace flakerec::debug
