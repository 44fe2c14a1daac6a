#pragma once

#include <map>

#include "recorder/os/descriptor.h"
#include "traces_schema/effect.h"
#include "traces_schema/trace_source.h"

namespace flakerec {

// The files that a replay maps. They exist in memory only.
class ReplayFiles {
 public:
  explicit ReplayFiles(TraceSource& trace) : trace_(trace) {}

  void Apply(const effect::CreateFile& create);
  void Apply(const effect::WriteFile& write) const;
  void Apply(const effect::ResizeFile& resize) const;
  void Apply(const effect::CloseFile& close) { files_.erase(close.file); }

  // Replayed processes share our descriptors, so they can map this one.
  int DescriptorOf(FileId file) const;
  // For the file that a mapping's inode names, or -1.
  int DescriptorOfInode(uint64_t inode) const;

 private:
  TraceSource& trace_;
  std::map<FileId, Descriptor> files_;
};

}  // namespace flakerec
