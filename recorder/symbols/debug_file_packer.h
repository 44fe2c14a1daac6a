#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "recorder/os/clock.h"
#include "recorder/symbols/debug_file_finder.h"
#include "recorder/symbols/debug_file_table.h"

namespace flakerec::symbols {

// Stores in a saved trace the debug information that its programs keep in other files. What it
// cannot find or store becomes a warning, and never costs the capture.
class DebugFilePacker {
 public:
  struct Limits {
    Nanoseconds deadline = INT64_MAX;
    uint64_t bytes = UINT64_MAX;  // Before they are compressed.
  };

  DebugFilePacker(std::string trace_folder, Limits limits)
      : trace_folder_(std::move(trace_folder)), limits_(limits) {}

  // For a program or library, by its real path and then any others.
  void Pack(const std::vector<std::string>& paths);
  // Writes the table, and returns the warnings.
  std::vector<std::string> Finish();

 private:
  void PackFilesOf(const HostFile& program, DebugFileFinder& finder);
  void PackSplitUnits(const ElfSections& skeletons, const std::string& program,
                      DebugFileFinder& finder);
  void Store(const DebugFileKey& key, HostFile& found);
  void CheckDeadline() const;

  std::string trace_folder_;
  Limits limits_;
  DebugFileTable table_;
  std::map<std::string, StoredFile> stored_by_path_;
  std::vector<std::string> warnings_;
  bool is_out_of_time_ = false;
};

}  // namespace flakerec::symbols
