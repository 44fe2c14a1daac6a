#include "recorder/gdb/sysroot.h"

#include <unistd.h>

#include <algorithm>
#include <system_error>

#include "recorder/gdb/libraries.h"
#include "recorder/gdb/safe_path.h"
#include "recorder/os/folders.h"

namespace flakerec::gdb {
namespace {

void ReplaceLink(const std::string& link, const std::string& target) {
  unlink(link.c_str());
  if (symlink(target.c_str(), link.c_str()) != 0) ThrowSystemError("cannot create " + link);
}

}  // namespace

void Sysroot::Update(ReplayProcess& process) {
  if (folder_.empty()) return;
  for (const KernelMapping& mapping : process.mappings()) {
    if (const auto file = process.FileOf(mapping)) Link(SafePath(file->path()), file);
  }
  if (const auto loader = FindLoader(process)) Link(SafePath(loader->requested_path), loader->file);
}

void Sysroot::Link(const std::string& path, const std::shared_ptr<ReplayFile>& mapped) {
  // Each name in a path may become a folder. Thousands of libraries stay well below this.
  constexpr uint64_t kMaxNames = 1 << 17;
  if (!linked_.contains(path)) name_count_ += std::ranges::count(path, '/');
  if (name_count_ > kMaxNames) return;
  const auto [file, package] = files_.Whole(mapped);
  if (linked_[path] == file) return;
  linked_[path] = file;
  const std::string link = folder_ + path;
  try {
    CreateFolders(FolderOf(link));
    ReplaceLink(link, DescriptorPath(ThreadId{getpid()}, file->descriptor()));
    if (!package.empty()) ReplaceLink(link + ".dwp", package);
  } catch (const std::system_error&) {
    // GDB names the file that it lacks, if it needs it.
  }
}

}  // namespace flakerec::gdb
