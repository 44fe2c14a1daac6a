#pragma once

#include <map>
#include <memory>
#include <string>

#include "recorder/debug/cursor.h"
#include "recorder/gdb/connection.h"

namespace flakerec::gdb {

// Lets GDB read the files that the program has mapped, and its list of mappings, but nothing of
// this machine.
class HostFiles {
 public:
  // Answers what follows "vFile:".
  std::string Answer(Fields& request, debug::Cursor& cursor);

 private:
  std::string Open(const std::string& path, debug::Cursor& cursor);

  std::map<uint64_t, std::shared_ptr<ReplayFile>> open_;
  uint64_t next_descriptor_ = 1;
};

}  // namespace flakerec::gdb
