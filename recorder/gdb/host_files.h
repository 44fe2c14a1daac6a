#pragma once

#include <map>
#include <memory>
#include <string>

#include "recorder/gdb/connection.h"
#include "recorder/gdb/session.h"

namespace flakerec::gdb {

// Lets GDB read the files that the program has mapped, and its list of mappings, but nothing of
// this machine.
class HostFiles {
 public:
  // Answers what follows "vFile:".
  std::string Answer(Fields& request, Session& session);

 private:
  std::string Open(const std::string& path, Session& session);

  std::map<uint64_t, std::shared_ptr<ReplayFile>> open_;
  uint64_t next_descriptor_ = 1;
};

}  // namespace flakerec::gdb
