#pragma once

#include <string>
#include <string_view>
#include <vector>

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

// A private folder that goes away with this object, or when a signal such as SIGINT or SIGPIPE ends
// the process. For single-threaded use.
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
  int owner_ = 0;  // A forked child must leave the folder alone.
  TemporaryFolder* older_ = nullptr;
};

}  // namespace flakerec
