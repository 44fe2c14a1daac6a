#include "ctest_wrapper/shadow_tree.h"

#include <sys/stat.h>
#include <unistd.h>

#include <cstdint>
#include <filesystem>
#include <functional>
#include <string_view>

#include "ctest_wrapper/cmake_syntax.h"
#include "recorder/os/descriptor.h"
#include "traces_schema/plain_file.h"

namespace flakerec::ctest {
namespace {

constexpr std::string_view kTestFile = "CTestTestfile.cmake";

bool IsSettingsFile(const std::string& name) {
  return name == "DartConfiguration.tcl" || name == "CTestConfiguration.ini";
}

bool IsReplaced(const std::string& name) { return name == kTestFile || IsSettingsFile(name); }

void LinkEntries(const std::string& original, const std::string& shadow,
                 const std::function<bool(const std::string&)>& is_left_out) {
  CreateFolders(shadow);
  for (const std::string& name : ListFolder(original)) {
    if (!is_left_out(name) &&
        symlink(PathIn(original, name).c_str(), PathIn(shadow, name).c_str()) != 0) {
      ThrowSystemError("cannot create a link in " + shadow);
    }
  }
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
    : top_(PathIn(root_.path(), "root")), path_(top_) {
  // In a tree that cannot be written, CTest fails in its own way.
  mkdir(PathIn(build_folder, "Testing").c_str(), 0777);
  std::string original = "/";
  for (const auto& part : std::filesystem::canonical(build_folder).relative_path()) {
    LinkEntries(original, path_, [&](const std::string& name) { return name == part.native(); });
    original = PathIn(original, part.native());
    path_ = PathIn(path_, part.native());
  }
  LinkEntries(original, path_, IsReplaced);
  for (const std::string& name : ListFolder(original)) {
    if (!IsSettingsFile(name)) continue;
    // CTest would change to the folder that this file names. The last line counts.
    ReplaceFile(PathIn(path_, name), ReadSmallFile(PathIn(original, name)).value_or("") +
                                         "\nBuildDirectory: " + path_ + "\n");
  }
  ReplaceFile(PathIn(path_, kTestFile),
              "set(_flakerec_program " + CMakeLiteral(launcher) + ")\n" +
                  // The driver checks every folder, so flakerec_record_tests() need not.
                  "set(_flakerec_checked_folder \"\")\n" + kHooksCmake + "subdirs(" +
                  CMakeLiteral(build_folder) + ")\n_flakerec_settle()\n");
}

void ShadowTree::HandBack() {
  for (const std::string& name : ListFolder(path_)) {
    if (IsReplaced(name) && unlink(PathIn(path_, name).c_str()) != 0)
      ThrowSystemError("cannot remove " + PathIn(path_, name));
  }
  CopyNewFiles(top_, "/");
}

}  // namespace flakerec::ctest
