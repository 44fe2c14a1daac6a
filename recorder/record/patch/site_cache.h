#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <utility>

#include "recorder/x86/code_scan.h"

namespace flakerec {

// Where one version of an ELF file is to be patched.
struct FileSites {
  uint64_t fingerprint = 0;  // Of that version.
  arch::CodeSites code;
  // For a program: the `syscall` instructions that it has used, by file fingerprint and offset.
  std::set<std::pair<uint64_t, uint64_t>> used_calls;
};

// Finds a file's sites, and keeps them from run to run in a folder. An entry counts only if it is
// whole, the user's own, and for the same build id, size and times. The folder never holds more
// than some thousands of small files, and no trouble with it is an error.
class SiteCache {
 public:
  explicit SiteCache(std::optional<std::string> folder) : folder_(std::move(folder)) {}

  // A file that is not `settled` could change and keep its times, and is never cached.
  std::shared_ptr<FileSites> SitesOf(int descriptor, bool is_loader, bool settled);

  // Writes what is new.
  void Save() const;

 private:
  struct Slot {
    std::string name;
    std::string stored;
    std::shared_ptr<FileSites> sites;
  };

  std::string ReadSlot(const std::string& name) const;

  std::optional<std::string> folder_;
  std::map<uint64_t, Slot> slots_;  // By fingerprint.
};

}  // namespace flakerec
