#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "recorder/os/descriptor.h"

namespace flakerec {

// Relative to the current directory, with no links resolved. Unchanged if that directory is gone.
std::string AbsolutePath(const std::string& path);

std::string PathIn(const std::string& folder, std::string_view name);
// With its last slash, or empty for a bare name.
std::string FolderOf(const std::string& path);

// Links are followed.
bool IsFolder(const std::string& path);
bool Exists(const std::string& path);

// The sorted names in a folder; none if it cannot be read.
std::vector<std::string> ListFolder(const std::string& path);

// As `mkdir -p`. Throws std::system_error.
void CreateFolders(const std::string& path);

// As `rm -rf`. Safe in a signal handler.
void RemoveTree(const char* path);

// Creates a private folder if need be. It is abandoned once all who have claimed it have closed
// their descriptors, or died.
Descriptor ClaimFolder(const std::string& path);
void RemoveIfAbandoned(const std::string& path);

// A private folder that goes away with this object, or when a signal such as SIGINT or SIGPIPE ends
// the process. After SIGKILL, the next one removes it. For single-threaded use.
class TemporaryFolder {
 public:
  TemporaryFolder();
  TemporaryFolder(const TemporaryFolder&) = delete;
  TemporaryFolder& operator=(const TemporaryFolder&) = delete;
  ~TemporaryFolder();

  const std::string& path() const { return path_; }

 private:
  static void RemoveAllAndDie(int signal);

  std::string path_;
  Descriptor claim_;
  int owner_ = 0;  // A forked child must leave the folder alone.
  TemporaryFolder* older_ = nullptr;
};

}  // namespace flakerec
