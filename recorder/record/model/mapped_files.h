#pragma once

#include <sys/stat.h>

#include <compare>
#include <deque>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "recorder/record/model/event_builder.h"

namespace flakerec {

struct FileSites;

struct FileKey {
  uint64_t device = 0;
  uint64_t inode = 0;

  static FileKey Of(const struct stat& status) { return {status.st_dev, status.st_ino}; }
  auto operator<=>(const FileKey&) const = default;
};

struct MappedFile {
  FileId id{};
  FileKey key;
  std::string name;
  Descriptor descriptor;  // Invalid for shared memory.
  uint64_t size = 0;      // As the trace has it.
  // The test has not written to it, so it is only kept open until the trace is saved.
  bool held = false;
  // A store to a mapping may change it, so all processes that map it take turns.
  bool shared_writable = false;
  std::shared_ptr<FileSites> sites;  // Null until it is mapped as code.
};

// The files that the test maps. Replay has its own copy of each, which the trace keeps up to date.
class MappedFiles {
 public:
  MappedFiles() : started_at_(Now(CLOCK_REALTIME_COARSE)) {}

  // The file at `path`, added to the trace if it is new. Null if that is no readable regular file.
  std::shared_ptr<MappedFile> Open(const std::string& path, EventBuilder& event);
  // Zero-filled. With a key, Find returns it for as long as it is mapped.
  std::shared_ptr<MappedFile> CreateSharedMemory(uint64_t size, std::optional<FileKey> key,
                                                 EventBuilder& event);

  std::shared_ptr<MappedFile> Find(FileKey key) const;
  // As Find, for a file that is being written. One that nothing maps any more is forgotten instead.
  std::shared_ptr<MappedFile> FindForWriting(FileKey key, Journal& journal);
  // Copies a held file before it changes.
  void Release(MappedFile& file, Journal& journal);

  // These bring the trace's copy up to date.
  static void RecordSize(MappedFile& file, EventBuilder& event);
  static void RecordContents(MappedFile& file, uint64_t offset, uint64_t size, EventBuilder& event);

  Nanoseconds started_at() const { return started_at_; }

  // For the buffer, which leaves writes to these files to the recorder.
  const preload::MappedInodes& inodes() const { return inodes_; }
  int inodes_revision() const { return inodes_revision_; }

 private:
  void RebuildInodes();
  void CloseForgotten(EventBuilder& event);
  static void RecordData(MappedFile& file, uint64_t from, EventBuilder& event);

  Nanoseconds started_at_;
  uint32_t next_id_ = 1;
  std::map<FileKey, std::weak_ptr<MappedFile>> known_;
  std::map<FileId, std::weak_ptr<MappedFile>> open_in_replay_;
  size_t open_after_last_sweep_ = 0;
  std::vector<std::shared_ptr<MappedFile>> held_;
  // Kept a while after their last mapping, as some programs map a file one window at a time.
  std::deque<std::shared_ptr<MappedFile>> recent_;

  preload::MappedInodes inodes_{};
  int inodes_revision_ = 0;
};

}  // namespace flakerec
