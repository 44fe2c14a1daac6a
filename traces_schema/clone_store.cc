#include "traces_schema/clone_store.h"

#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/statfs.h>

#include <cerrno>
#include <system_error>

namespace flakerec {
namespace {

bool MayCloneIn(const char* folder) {
  constexpr int64_t kBcachefs = 0xca451a4e;
  constexpr int64_t kZfs = 0x2fc12fc1;
  struct statfs facts {};
  if (statfs(folder, &facts) != 0) return false;
  const int64_t kind = facts.f_type;
  // An overlay can if the file system under it can.
  return kind == BTRFS_SUPER_MAGIC || kind == XFS_SUPER_MAGIC || kind == OCFS2_SUPER_MAGIC ||
         kind == kBcachefs || kind == kZfs || kind == OVERLAYFS_SUPER_MAGIC;
}

}  // namespace

std::vector<CloneStore::Folder>& CloneStore::Folders() {
  if (folders_) return *folders_;
  std::vector<const char*> paths = ScratchFolders();
  paths.push_back(".");
  std::vector<Folder>& folders = folders_.emplace();
  for (const char* path : paths) {
    if (MayCloneIn(path)) folders.push_back({path});
  }
  return folders;
}

std::optional<ClonedBlocks> CloneStore::CloneBlocks(int descriptor, uint64_t offset,
                                                    uint64_t size) {
  for (size_t index = 0; index < Folders().size(); ++index) {
    Folder& folder = Folders()[index];
    if (!folder.file) folder.file = PlainFile::CreateNameless(folder.path);
    file_clone_range request{descriptor, offset, size, folder.size};
    if (!folder.file || ioctl(folder.file->descriptor(), FICLONERANGE, &request) != 0) continue;
    folder.size += size;
    return ClonedBlocks{index, request.dest_offset, size};
  }
  return std::nullopt;
}

std::optional<PlainFile> CloneStore::CloneFile(int descriptor) {
  for (const Folder& folder : Folders()) {
    std::optional<PlainFile> file = PlainFile::CreateNameless(folder.path);
    if (file && ioctl(file->descriptor(), FICLONE, descriptor) == 0) return file;
  }
  return std::nullopt;
}

void CloneStore::Read(const ClonedBlocks& blocks, std::span<uint8_t> into) const {
  const PlainFile& file = folders_.value().at(blocks.store).file.value();
  if (file.Read(blocks.offset, into) != into.size())
    throw std::system_error(EIO, std::generic_category(), file.name() + " was cut short");
}

}  // namespace flakerec
