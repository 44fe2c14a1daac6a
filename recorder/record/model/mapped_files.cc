#include "recorder/record/model/mapped_files.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "recorder/os/proc.h"

namespace flakerec {

std::shared_ptr<MappedFile> MappedFiles::Find(FileKey key) const {
  const auto found = known_.find(key);
  return found == known_.end() ? nullptr : found->second.lock();
}

std::shared_ptr<MappedFile> MappedFiles::Open(const std::string& path, EventBuilder& event) {
  constexpr size_t kRecentFiles = 16;
  struct stat status {};
  if (stat(path.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) return nullptr;
  const FileKey key = FileKey::Of(status);
  if (auto file = Find(key)) {
    if (!file->held) RecordSize(*file, event);
    return file;
  }

  auto file = std::make_shared<MappedFile>();
  file->descriptor = Descriptor::TryOpen(path, O_RDONLY);
  if (!file->descriptor.valid()) return nullptr;
  file->id = FileId{next_id_++};
  file->key = key;
  file->size = status.st_size;
  // What the test has written itself is likely to be written again, or deleted to make room.
  file->held = ToNanoseconds(status.st_ctim) < started_at_;
  known_[key] = file;
  RebuildInodes();
  CloseForgotten(event);
  open_in_replay_[file->id] = file;

  const std::string& name = file->name =
      ReadLink("/proc/self/fd/" + std::to_string(file->descriptor.get()));
  if (file->held) {
    held_.push_back(file);
    event.journal().HoldFile(file->id, file->descriptor.get(), name);
  }
  event.Add(effect::CreateFile{file->id, name, file->size, file->held});
  if (!file->held) {
    RecordData(*file, 0, event);
    recent_.push_back(file);
    if (recent_.size() > kRecentFiles) recent_.pop_front();
  }
  return file;
}

std::shared_ptr<MappedFile> MappedFiles::CreateSharedMemory(uint64_t size,
                                                            std::optional<FileKey> key,
                                                            EventBuilder& event) {
  auto file = std::make_shared<MappedFile>();
  file->id = FileId{next_id_++};
  file->size = size;
  file->shared_writable = true;
  if (key) known_[*key] = file;
  CloseForgotten(event);
  open_in_replay_[file->id] = file;
  event.Add(effect::CreateFile{file->id, "", size, false});
  return file;
}

void MappedFiles::Release(MappedFile& file, Journal& journal) {
  if (!std::exchange(file.held, false)) return;
  journal.CopyHeldFile(file.id);
  std::erase_if(held_, [&](const auto& held) { return held.get() == &file; });
}

std::shared_ptr<MappedFile> MappedFiles::FindForWriting(FileKey key, Journal& journal) {
  if (!known_.contains(key)) return nullptr;
  if (const auto file = Find(key)) {
    Release(*file, journal);
    std::erase(recent_, file);
  }
  auto file = Find(key);
  if (!file) RebuildInodes();
  return file;
}

void MappedFiles::RebuildInodes() {
  std::erase_if(known_, [](const auto& known) { return known.second.expired(); });
  inodes_ = {};
  for (const auto& [key, file] : known_) inodes_.Add(key.inode);
  ++inodes_revision_;
}

void MappedFiles::CloseForgotten(EventBuilder& event) {
  if (open_in_replay_.size() < 2 * open_after_last_sweep_) return;
  std::erase_if(open_in_replay_, [&](const auto& open) {
    if (open.second.expired()) event.Add(effect::CloseFile{open.first});
    return open.second.expired();
  });
  open_after_last_sweep_ = open_in_replay_.size();
}

void MappedFiles::RecordSize(MappedFile& file, EventBuilder& event) {
  struct stat status {};
  if (fstat(file.descriptor.get(), &status) != 0) return;
  const uint64_t old_size = std::exchange(file.size, status.st_size);
  if (file.size == old_size) return;
  file.sites.reset();
  event.Add(effect::ResizeFile{file.id, file.size});
  RecordData(file, old_size, event);
}

void MappedFiles::RecordData(MappedFile& file, uint64_t from, EventBuilder& event) {
  const int descriptor = file.descriptor.get();
  while (from < file.size) {
    const off_t data = lseek(descriptor, static_cast<off_t>(from), SEEK_DATA);
    if (data < 0 && errno == ENXIO) return;
    const off_t hole = data < 0 ? -1 : lseek(descriptor, data, SEEK_HOLE);
    const uint64_t start = data < 0 ? from : data;
    from = hole < 0 ? file.size : hole;
    RecordContents(file, start, from - start, event);
  }
}

void MappedFiles::RecordContents(MappedFile& file, uint64_t offset, uint64_t size,
                                 EventBuilder& event) {
  file.sites.reset();
  const uint64_t end = offset < file.size ? offset + std::min(size, file.size - offset) : offset;
  for (; offset < end && event.journal().active(); offset += kMaxEffectBytes) {
    Bytes bytes(std::min(kMaxEffectBytes, end - offset));
    const uint64_t count = ReadAt(file.descriptor.get(), offset, bytes);
    bytes.resize(count);
    event.Add(effect::WriteFile{file.id, offset, std::move(bytes)}, count);
  }
}

}  // namespace flakerec
