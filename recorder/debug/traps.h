#pragma once

#include <bitset>
#include <map>
#include <optional>
#include <vector>

#include "recorder/debug/watched_pages.h"
#include "recorder/replay/process.h"
#include "traces_schema/address.h"

namespace flakerec::debug {

// Where the user wants to stop.
struct Traps {
  // With the program's code there when each was set. At another time the address may hold other
  // code, or data, and the breakpoint is then left out.
  std::map<Address, Bytes> breakpoints;
  std::vector<Watchpoint> watchpoints;
  std::bitset<65> signals;
  std::optional<ThreadId> only_thread;

  bool FitDebugRegisters() const;
};

// Memory as the program would see it without the recorder's patches. Stops where nothing is mapped.
Bytes ReadProgramMemory(ReplayProcess& process, AddressRange range);

// Whether the recorder put the code at `address` there.
bool IsRecordersCode(ReplayProcess& process, Address address);

// Breakpoints and watchpoints in a process, for as long as this lives. They are never there while
// an event is applied or a process is copied.
class ArmedTraps {
 public:
  // `breakpoints` are the program's addresses.
  ArmedTraps(ReplayProcess& process, const std::vector<Address>& breakpoints,
             const std::vector<Watchpoint>& watchpoints);
  ArmedTraps(const ArmedTraps&) = delete;
  ArmedTraps& operator=(const ArmedTraps&) = delete;
  ~ArmedTraps();

  void CountNeedlessFaults(NeedlessFaults* faults) {
    if (pages_) pages_->CountNeedlessFaults(faults);
  }

  void NoteStub(const arch::SearchStub& stub) {
    if (pages_) pages_->NoteStub(stub);
  }

  // As ReplayProcess::Run.
  std::optional<Stop> Run(ResumeMode mode, std::optional<Nanoseconds> pause_at);

  // For a thread that has stopped with SIGTRAP: the watchpoint that it has just set off.
  std::optional<Watchpoint> TakeWatchHit();
  // Whether it has come to a breakpoint. If so, it is put back to before that instruction.
  bool TakeBreakpointHit();

 private:
  bool UseDebugRegister(const arch::HardwareTrap& trap);

  ReplayProcess& process_;
  std::map<Address, uint8_t> replaced_;
  std::vector<arch::HardwareTrap> in_hardware_;
  std::vector<Watchpoint> watched_;  // What the first of those are for.
  std::optional<WatchedPages> pages_;
};

}  // namespace flakerec::debug
