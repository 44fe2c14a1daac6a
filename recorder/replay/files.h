#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "recorder/os/descriptor.h"
#include "traces_schema/effect.h"
#include "traces_schema/trace_source.h"

namespace flakerec {

// A file that a replay maps. It exists in memory only.
//
// All copies of a replay map the one file, so only one of them can run at a time, and the file is
// put back to that copy's contents first.
class ReplayFile {
 public:
  struct Contents {
    uint64_t size = 0;
    std::map<uint64_t, Bytes> pieces;
  };
  // Empty for as long as the file still has those contents.
  using Version = std::shared_ptr<std::optional<Contents>>;

  ReplayFile(std::string path, Descriptor descriptor);

  const std::string& path() const { return path_; }
  int descriptor() const { return descriptor_.get(); }
  uint64_t inode() const { return inode_; }
  uint64_t size() const;

  void Write(uint64_t offset, const Bytes& bytes);
  void Resize(uint64_t size);
  // From now on, it may change at any instruction.
  void NoteSharedMapping();

  Version Save();
  void Restore(const Version& version);

 private:
  void PrepareToChange();

  std::string path_;
  Descriptor descriptor_;
  uint64_t inode_ = 0;
  bool changes_unseen_ = false;
  Version current_;  // Null unless it has been saved or restored since its last change.
};

class ReplayFiles {
 public:
  using Snapshot = std::map<FileId, ReplayFile::Version>;

  explicit ReplayFiles(TraceSource& trace) : trace_(trace) {}

  void Apply(const effect::CreateFile& create);
  void Apply(const effect::WriteFile& write) const {
    Get(write.file).Write(write.offset, write.bytes);
  }
  void Apply(const effect::ResizeFile& resize) const { Get(resize.file).Resize(resize.size); }
  void Apply(const effect::CloseFile& close) { files_.erase(close.file); }

  ReplayFile& Get(FileId file) const;
  // Both give null if there is none.
  std::shared_ptr<ReplayFile> WithInode(uint64_t inode) const;
  std::shared_ptr<ReplayFile> Latest(const std::function<bool(const ReplayFile&)>& matches) const;

  Snapshot Save() const;
  void Restore(const Snapshot& snapshot) const;

 private:
  TraceSource& trace_;
  std::map<FileId, std::shared_ptr<ReplayFile>> files_;
};

}  // namespace flakerec
