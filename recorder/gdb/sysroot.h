#pragma once

#include <map>
#include <memory>
#include <string>
#include <utility>

#include "recorder/debug/symbol_files.h"
#include "recorder/replay/process.h"

namespace flakerec::gdb {

// A folder in which a GDB on this machine finds the replay's files under their recorded paths.
// Through the protocol it gets the same, but slowly, and announces every file that it tries.
class Sysroot {
 public:
  // Does nothing if `folder` is empty.
  Sysroot(std::string folder, debug::SymbolFiles& files)
      : folder_(std::move(folder)), files_(files) {}

  // Adds the files that the process has mapped now.
  void Update(ReplayProcess& process);

 private:
  void Link(const std::string& path, const std::shared_ptr<ReplayFile>& mapped);

  std::string folder_;
  debug::SymbolFiles& files_;
  std::map<std::string, std::shared_ptr<ReplayFile>> linked_;
  uint64_t name_count_ = 0;
};

}  // namespace flakerec::gdb
