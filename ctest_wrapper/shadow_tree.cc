#include "ctest_wrapper/shadow_tree.h"

#include <sys/stat.h>
#include <unistd.h>

#include <cstdint>
#include <string_view>

#include "recorder/os/descriptor.h"
#include "traces_schema/plain_file.h"

namespace flakerec::ctest {
namespace {

constexpr std::string_view kTestFile = "CTestTestfile.cmake";

bool IsSettingsFile(const std::string& name) {
  return name == "DartConfiguration.tcl" || name == "CTestConfiguration.ini";
}

std::string CMakeLiteral(const std::string& text) {
  std::string equals;
  while ((text + "]").find("]" + equals + "]") != std::string::npos) equals += '=';
  return "[" + equals + "[" + text + "]" + equals + "]";
}

void CopyNewFiles(const std::string& from, const std::string& to) {
  struct stat status {};
  if (lstat(from.c_str(), &status) != 0) return;
  if (S_ISREG(status.st_mode)) ReplaceFile(to, ReadWholeFile(from, UINT64_MAX));
  if (!S_ISDIR(status.st_mode)) return;
  CreateFolders(to);
  for (const std::string& name : ListFolder(from))
    CopyNewFiles(PathIn(from, name), PathIn(to, name));
}

}  // namespace

ShadowTree::ShadowTree(const std::string& build_folder, const std::string& launcher)
    : build_folder_(build_folder), path_(PathIn(root_.path(), "build")) {
  CreateFolders(path_);
  // In a tree that cannot be written, CTest fails in its own way.
  mkdir(PathIn(build_folder, "Testing").c_str(), 0777);
  for (const std::string& name : ListFolder(build_folder)) {
    const std::string original = PathIn(build_folder, name);
    if (IsSettingsFile(name)) {
      // CTest would change to the folder that this file names. The last line counts.
      ReplaceFile(PathIn(path_, name),
                  ReadSmallFile(original).value_or("") + "\nBuildDirectory: " + path_ + "\n");
    } else if (name != kTestFile && symlink(original.c_str(), PathIn(path_, name).c_str()) != 0) {
      ThrowSystemError("cannot create a link in " + path_);
    }
  }
  ReplaceFile(PathIn(path_, kTestFile), "set(_flakerec_program " + CMakeLiteral(launcher) + ")\n" +
                                            kHooksCmake + "subdirs(" + CMakeLiteral(build_folder) +
                                            ")\n_flakerec_settle()\n");
}

void ShadowTree::HandBack() const {
  for (const std::string& name : ListFolder(path_)) {
    if (name != kTestFile && !IsSettingsFile(name))
      CopyNewFiles(PathIn(path_, name), PathIn(build_folder_, name));
  }
}

}  // namespace flakerec::ctest
