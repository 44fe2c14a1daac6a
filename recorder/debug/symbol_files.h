#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "recorder/replay/files.h"
#include "recorder/symbols/packed_debug_files.h"

namespace flakerec::debug {

// The files that a debugger reads in place of those that the replay maps: the same, with all the
// debug information that the capture has for them.
class SymbolFiles {
 public:
  SymbolFiles(std::string trace_folder, std::function<void(const std::string&)> warn)
      : packed_(std::move(trace_folder), std::move(warn)) {}

  struct Symbols {
    std::shared_ptr<ReplayFile> file;
    std::string package;  // The path of a .dwp file that belongs beside it, or empty.
  };

  // For a debugger in another process, which may open any of the .dwo files at any time.
  Symbols Whole(const std::shared_ptr<ReplayFile>& mapped);
  // For a reader that calls Provide before it opens a path that the file names.
  std::shared_ptr<ReplayFile> Lazy(const std::shared_ptr<ReplayFile>& mapped);
  // False for a path that the capture has chosen.
  bool Provide(const std::string& path) { return packed_.Provide(path); }

 private:
  struct Entry {
    uint64_t mapped_size = 0;
    std::shared_ptr<ReplayFile> joined;  // Null if the mapped file serves.
    std::string package;
    std::vector<std::string> unprovided;
  };

  Entry& EntryOf(const std::shared_ptr<ReplayFile>& mapped);

  symbols::PackedDebugFiles packed_;
  std::map<std::weak_ptr<ReplayFile>, Entry, std::owner_less<>> entries_;
};

}  // namespace flakerec::debug
