#pragma once

#include <cstdint>
#include <map>

#include "preload/layout.h"
#include "recorder/tracee/memory.h"
#include "traces_schema/address.h"
#include "traces_schema/effect.h"
#include "traces_schema/event.h"
#include "traces_schema/ids.h"

namespace flakerec {

// The descriptors that are copies of the test's stdout and stderr.
using OutputDescriptors = std::map<int, Stream>;

// The recorder's side of one syscall buffer. It remembers what is in the process, so as to write
// only what has changed.
class BufferLink {
 public:
  const preload::Settings& settings() const { return settings_; }
  void Configure(const Memory& memory, const preload::Settings& settings);
  void Change(const Memory& memory, bool preload::Settings::*flag, bool value);
  void MarkOutputs(const Memory& memory, const OutputDescriptors& outputs);
  void ShareMappedInodes(const Memory& memory, const preload::MappedInodes& inodes, int revision);

  void WatchRseq(const Memory& memory, const preload::RseqWatch& watch);

  void NotePatch(Address address) { patched_.Add(address.value() / preload::kPatchedChunkSize); }
  void SharePatches(const Memory& memory);

  // Empties the buffer for a thread that has these signals blocked.
  void Reset(const Memory& memory, uint64_t blocked_signals);

  // For a thread whose last record is of a visit to a probe, and that has not run its instruction.
  static void UncountVisit(const Memory& memory);

  // Returns the records, and updates `blocked_signals`.
  Bytes TakeRecords(ThreadId thread, const Memory& memory, uint64_t& blocked_signals);
  // Leaves the last bytes of those to be taken again, perhaps for a thread with another mask.
  void PutBack(uint64_t size) { taken_ = progress_.cursor - size; }
  void SetMask(const Memory& memory, uint64_t blocked_signals);
  uint64_t taken() const { return taken_; }

 private:
  preload::Settings settings_{};
  preload::Progress progress_{};
  uint64_t taken_ = 0;
  preload::RseqWatch rseq_{};
  OutputDescriptors outputs_;
  int inodes_revision_ = 0;
  preload::PatchedChunks patched_{};
  preload::PatchedChunks shared_patched_{};
};

}  // namespace flakerec
