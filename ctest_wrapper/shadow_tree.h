#pragma once

#include <string>

#include "recorder/os/folders.h"

namespace flakerec {

// From embedded/hooks.cmake.
extern const char* const kHooksCmake;

}  // namespace flakerec

namespace flakerec::ctest {

// A temporary folder that stands in for a build tree. Its own test file loads the hooks and then
// the tree's. All else is a link into the tree, so CTest reads and writes there as usual. The
// folders above it are copied in the same way, so that ".." in a path leads where it would.
class ShadowTree {
 public:
  // `build_folder` is absolute. Throws std::system_error.
  ShadowTree(const std::string& build_folder, const std::string& launcher);

  const std::string& path() const { return path_; }
  // Private to this run, and outside the shadow.
  const std::string& notes_folder() const { return root_.path(); }

  // Moves the files that CTest has created beside the links to their real places. The shadow is
  // of no use afterwards.
  void HandBack();

 private:
  TemporaryFolder root_;
  std::string top_;  // Stands in for "/".
  std::string path_;
};

}  // namespace flakerec::ctest
