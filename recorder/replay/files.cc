#include "recorder/replay/files.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <string>

namespace flakerec {

void ReplayFiles::Apply(const effect::CreateFile& create) {
  constexpr size_t kLongestName = 200;
  const std::string name = create.path.substr(create.path.rfind('/') + 1, kLongestName);
  Descriptor file(memfd_create(name.c_str(), MFD_CLOEXEC));
  if (!file.valid()) ThrowSystemError("cannot make a file in memory");
  if (create.stored) trace_.ExtractFile(create.file, file.get());
  files_[create.file] = std::move(file);
  Apply(effect::ResizeFile{create.file, create.size});
}

void ReplayFiles::Apply(const effect::WriteFile& write) const {
  if (WriteAt(DescriptorOf(write.file), write.offset, write.bytes) != write.bytes.size()) {
    ThrowSystemError("cannot write to a file in memory");
  }
}

void ReplayFiles::Apply(const effect::ResizeFile& resize) const {
  if (ftruncate(DescriptorOf(resize.file), static_cast<off_t>(resize.size)) != 0) {
    ThrowSystemError("cannot resize a file in memory");
  }
}

int ReplayFiles::DescriptorOf(FileId file) const {
  const auto found = files_.find(file);
  if (found == files_.end()) throw UnusableTrace("the trace is damaged: it uses an unknown file");
  return found->second.get();
}

int ReplayFiles::DescriptorOfInode(uint64_t inode) const {
  for (const auto& [id, file] : files_) {
    struct stat status {};
    if (fstat(file.get(), &status) == 0 && status.st_ino == inode) return file.get();
  }
  return -1;
}

}  // namespace flakerec
