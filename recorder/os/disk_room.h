#pragma once

#include <cstdint>
#include <string>

namespace flakerec {

// Throws std::system_error, which names `what`, unless that many bytes and files fit in the file
// system of `folder` and leave some room for others.
void RequireDiskRoom(const std::string& folder, uint64_t bytes, uint64_t files,
                     const std::string& what);

}  // namespace flakerec
