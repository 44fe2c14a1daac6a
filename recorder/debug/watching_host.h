#pragma once

#include <optional>

#include "recorder/debug/traps.h"
#include "recorder/point/search_host.h"
#include "recorder/replay/event_runner.h"

namespace flakerec::debug {

// Runs a thread that has traps armed, by itself or for a search, and pauses it only in the
// program's own code: after a watchpoint, at a deadline, or after a number of buffered calls.
class WatchingHost final : public SearchHost {
 public:
  WatchingHost(EventRunner& runner, ArmedTraps& traps, std::optional<Nanoseconds> pause_at,
               std::optional<size_t> pause_after_calls);
  WatchingHost(const WatchingHost&) = delete;
  WatchingHost& operator=(const WatchingHost&) = delete;
  ~WatchingHost() override;

  Tracee& tracee() override { return process_.tracee(); }
  const Memory& memory() override { return process_.memory(); }
  int64_t Call(uint64_t number, const syscalls::Arguments& arguments) override {
    return process_.Call(number, arguments);
  }
  void WriteCode(Address address, std::span<const uint8_t> bytes) override {
    process_.WriteCode(address, bytes);
  }
  std::optional<Stop> Run(ResumeMode mode) override;
  bool is_paused() const override { return is_paused_; }
  void CancelPause() override;
  void NoteStub(const arch::SearchStub& stub) override { traps_.NoteStub(stub); }

  const std::optional<Watchpoint>& watch_hit() const { return watch_hit_; }

 private:
  void PauseAfterCalls(size_t count);
  bool LeaveBufferAtPause();
  bool MayPauseHere();

  EventRunner& runner_;
  ReplayProcess& process_;
  ArmedTraps& traps_;
  std::optional<Nanoseconds> pause_at_;
  std::optional<size_t> pause_after_calls_;
  std::optional<Watchpoint> watch_hit_;
  bool is_paused_ = false;
};

}  // namespace flakerec::debug
