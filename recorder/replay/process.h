#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "recorder/os/clock.h"
#include "recorder/os/proc.h"
#include "recorder/os/stops.h"
#include "recorder/point/find_point.h"
#include "recorder/point/page_hashes.h"
#include "recorder/replay/files.h"
#include "recorder/replay/sandbox.h"
#include "recorder/tracee/code_patches.h"
#include "recorder/tracee/memory.h"
#include "recorder/tracee/tracee.h"

namespace flakerec {

// One kernel thread that stands in for an address space and all of its recorded threads. The
// trace's code only ever runs with its syscalls skipped.
class ReplayProcess : public SearchHost {
 public:
  // As the test's own `fork`.
  std::shared_ptr<ReplayProcess> Fork() { return Fork(files_); }
  // An exact copy, even of what `fork` is advised to drop, for a replay that has `files`.
  std::shared_ptr<ReplayProcess> Clone(const ReplayFiles& files);

  ReplayProcess(std::unique_ptr<SandboxedProcess> sandboxed, const ReplayFiles& files);

  Tracee& tracee() override { return tracee_; }
  const Memory& memory() override { return memory_; }
  int64_t Call(uint64_t number, const syscalls::Arguments& arguments) override;
  // An `mmap` of one of the replay's files, by our own descriptor of it.
  int64_t MapFile(const syscalls::Arguments& arguments);
  void WriteCode(Address address, std::span<const uint8_t> bytes) override;
  std::optional<Stop> Run(ResumeMode mode) override { return Run(mode, std::nullopt); }
  // At `pause_at`, the result is a stop of Kind::kInterrupt. Signals from outside are dropped, but
  // for `awaited_signal`.
  std::optional<Stop> Run(ResumeMode mode, std::optional<Nanoseconds> pause_at,
                          int awaited_signal = 0);

  // Cached until the next Call.
  const std::vector<KernelMapping>& mappings();
  // Null in a hole. Valid until the next Call.
  const KernelMapping* MappingAt(Address address);
  // Null if `mapping` is of no file.
  std::shared_ptr<ReplayFile> FileOf(const KernelMapping& mapping) const {
    return files_.WithInode(mapping.inode);
  }

  // Tries one, since some hypervisors accept values for them and never trap.
  bool HasDebugRegisters();

  // Run gives up once the program has computed far longer than `recorded` without a stop.
  void AllowRunning(Nanoseconds recorded);

  CodePatches& patches() { return patches_; }
  PageHashes& hashes() { return hashes_; }

  // The recorded thread whose vector registers the CPU has.
  std::optional<ThreadId> loaded_thread;
  // The syscall buffer still holds the records of an earlier event.
  bool buffer_in_use = false;
  bool has_fork_advice = false;
  Bytes auxiliary_vector;

 private:
  std::shared_ptr<ReplayProcess> Fork(const ReplayFiles& files);
  bool HasTrappedTooLong();
  std::optional<Stop> AwaitStop(std::optional<Nanoseconds> pause_at);

  std::unique_ptr<SandboxedProcess> sandboxed_;
  const ReplayFiles& files_;
  Tracee& tracee_;
  const Memory& memory_;
  CodePatches patches_;
  PageHashes hashes_;
  std::optional<std::vector<KernelMapping>> mappings_;
  Nanoseconds allowance_ = 0;
  uint64_t stops_since_event_ = 0;
  Nanoseconds trapping_since_ = 0;
};

}  // namespace flakerec
