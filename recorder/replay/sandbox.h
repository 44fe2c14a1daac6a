#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "recorder/os/descriptor.h"
#include "recorder/os/stops.h"
#include "recorder/replay/limits.h"
#include "recorder/syscalls/behavior.h"
#include "recorder/tracee/memory.h"
#include "recorder/tracee/tracee.h"

namespace flakerec {

class Sandbox;

// A traced process under the allowlist. It is killed with this object.
class SandboxedProcess {
 public:
  SandboxedProcess(const SandboxedProcess&) = delete;
  SandboxedProcess& operator=(const SandboxedProcess&) = delete;
  ~SandboxedProcess();

  Tracee& tracee() { return tracee_; }
  const Memory& memory() const { return *memory_; }

  // These three leave the registers as they were.
  int64_t Call(uint64_t number, const syscalls::Arguments& arguments);
  // An `mmap` whose descriptor is one of the replayer's.
  int64_t MapFile(syscalls::Arguments arguments);
  // The copy has the same registers.
  std::unique_ptr<SandboxedProcess> Fork();

 private:
  friend class Sandbox;

  SandboxedProcess(Sandbox& sandbox, ThreadId id);
  // Takes over a child that is about to report its first stop.
  static std::unique_ptr<SandboxedProcess> Adopt(Sandbox& sandbox, ThreadId id);

  Sandbox& sandbox_;
  Tracee tracee_;
  std::optional<Memory> memory_;
};

// Where replayed processes come from. All descend from one that was confined before any of the
// trace was in it, and inherit its filter and its one descriptor. This outlives them.
class Sandbox {
 public:
  Sandbox();

  // With nothing in memory but kReplayerPages, and nothing of the replayer's in its registers.
  std::unique_ptr<SandboxedProcess> CreateEmpty();

 private:
  friend class SandboxedProcess;

  std::unique_ptr<SandboxedProcess> CreateAncestor();

  StopQueue stops_;
  ReplayLimit process_limit_ = ReplayLimit::Processes();
  uint64_t process_count_ = 0;
  Descriptor sender_;
  Descriptor receiver_;
  std::unique_ptr<SandboxedProcess> ancestor_;
};

}  // namespace flakerec
