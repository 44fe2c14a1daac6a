#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "recorder/os/stops.h"
#include "recorder/replay/replay.h"
#include "recorder/replay/thread.h"
#include "recorder/syscalls/buffered_calls.h"
#include "traces_schema/event.h"

namespace flakerec {

// Throws Diverged, with `context` in front, unless the memory at `source` holds what was printed.
void ComparePrinted(const Memory& memory, Address source, std::span<const uint8_t> recorded,
                    const std::string& context);

// Runs a thread to the place of its next event, and checks that it is there. Each method throws
// Diverged if it gets somewhere else, and otherwise leaves the thread's registers up to date.
class Arrival {
 public:
  // The thread's vector registers are loaded already.
  Arrival(ReplayThread& thread, uint64_t run_milliseconds, const OutputHandler& on_output);

  void At(const event::SyscallEntry& entry);
  void At(const event::Instruction& instruction);
  void At(const event::Fault& fault);
  void At(const point::Unmoved& /*point*/) {}
  void At(const point::BeforeSyscall& point);
  void At(const point::AfterBufferedCall& point);
  void At(const point::State& state);

 private:
  void LoadBuffer(bool pause_after_last_call);
  // Prints what the buffered calls so far have printed, and returns how many those are.
  size_t FinishBuffer();
  void RequireBufferUsed(const std::string& place);

  // `goal` names the recorded place, for messages.
  Stop Run(const std::string& goal);
  void RunToSyscall(const Registers& recorded);
  [[noreturn]] void FailAt(const Stop& stop, const std::string& goal);
  Registers SyscallRegisters();

  ReplayThread& thread_;
  ReplayProcess& process_;
  const OutputHandler& on_output_;
  Bytes records_;
  std::vector<BufferedCall> calls_;
  size_t printed_calls_ = 0;
};

}  // namespace flakerec
