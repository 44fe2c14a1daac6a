#include "recorder/replay/files.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <utility>

namespace flakerec {
namespace {

struct stat StatusOf(int descriptor) {
  struct stat status {};
  fstat(descriptor, &status);
  return status;
}

}  // namespace

ReplayFile::ReplayFile(std::string path, Descriptor descriptor)
    : path_(std::move(path)),
      descriptor_(std::move(descriptor)),
      inode_(StatusOf(descriptor_.get()).st_ino) {}

uint64_t ReplayFile::size() const { return StatusOf(descriptor()).st_size; }

void ReplayFile::Write(uint64_t offset, const Bytes& bytes) {
  PrepareToChange();
  if (WriteAt(descriptor(), offset, bytes) != bytes.size())
    ThrowSystemError("cannot write to a file in memory");
}

void ReplayFile::Resize(uint64_t size) {
  PrepareToChange();
  if (ftruncate(descriptor(), static_cast<off_t>(size)) != 0)
    ThrowSystemError("cannot resize a file in memory");
}

void ReplayFile::NoteSharedMapping() {
  PrepareToChange();
  changes_unseen_ = true;
}

ReplayFile::Version ReplayFile::Save() {
  if (!current_) current_ = std::make_shared<std::optional<Contents>>();
  Version version = current_;
  if (changes_unseen_) PrepareToChange();
  return version;
}

void ReplayFile::Restore(const Version& version) {
  if (version == current_) return;
  const Contents& contents = version->value();
  Resize(contents.size);
  fallocate(descriptor(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
            static_cast<off_t>(contents.size));
  for (const auto& [offset, bytes] : contents.pieces) Write(offset, bytes);
  if (!changes_unseen_) current_ = version;
}

void ReplayFile::PrepareToChange() {
  const Version version = std::move(current_);
  if (version.use_count() < 2 || version->has_value()) return;
  Contents& contents = version->emplace(Contents{size(), {}});
  for (off_t start = 0, end = 0; (start = lseek(descriptor(), end, SEEK_DATA)) >= 0;) {
    end = lseek(descriptor(), start, SEEK_HOLE);
    ReadAt(descriptor(), start, contents.pieces[start] = Bytes(end - start));
  }
}

void ReplayFiles::Apply(const effect::CreateFile& create) {
  constexpr size_t kLongestName = 200;  // memfd_create refuses more than 249 bytes.
  const std::string name = create.path.substr(create.path.rfind('/') + 1, kLongestName);
  Descriptor file(memfd_create(name.c_str(), MFD_CLOEXEC));
  if (!file.valid()) ThrowSystemError("cannot make a file in memory");
  if (create.stored) trace_.ExtractFile(create.file, file.get());
  files_[create.file] = std::make_shared<ReplayFile>(create.path, std::move(file));
  Get(create.file).Resize(create.size);
}

ReplayFile& ReplayFiles::Get(FileId file) const {
  const auto found = files_.find(file);
  if (found == files_.end()) throw UnusableTrace("the trace is damaged: it uses an unknown file");
  return *found->second;
}

std::shared_ptr<ReplayFile> ReplayFiles::WithInode(uint64_t inode) const {
  for (const auto& [id, file] : files_) {
    if (file->inode() == inode) return file;
  }
  return nullptr;
}

std::shared_ptr<ReplayFile> ReplayFiles::Latest(
    const std::function<bool(const ReplayFile&)>& matches) const {
  std::shared_ptr<ReplayFile> latest;
  for (const auto& [id, file] : files_) {
    if (matches(*file)) latest = file;
  }
  return latest;
}

ReplayFiles::Snapshot ReplayFiles::Save() const {
  Snapshot snapshot;
  for (const auto& [id, file] : files_) snapshot[id] = file->Save();
  return snapshot;
}

void ReplayFiles::Restore(const Snapshot& snapshot) const {
  for (const auto& [id, version] : snapshot) Get(id).Restore(version);
}

}  // namespace flakerec
