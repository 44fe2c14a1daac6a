#pragma once

#include <functional>
#include <map>
#include <memory>

#include "recorder/debug/cursor.h"
#include "recorder/debug/forward_runner.h"
#include "recorder/x86/gdb_registers.h"

namespace flakerec::debug {

// A throwaway copy of the program's process, in which GDB may write and call functions. One thread
// runs at a time, and it can allocate memory and print, but reach nothing outside itself.
class Diversion {
 public:
  Diversion(Cursor& origin, OutputHandler on_output, std::function<bool()> is_interrupted);
  Diversion(const Diversion&) = delete;
  Diversion& operator=(const Diversion&) = delete;
  ~Diversion();

  ReplayProcess& process() { return *process_; }
  arch::ThreadContext& ContextOf(ThreadId thread);

  // Whether GDB has sent a thread elsewhere, as it does to call a function, and not brought it
  // back.
  std::optional<ThreadId> diverted_thread();

  struct Outcome {
    Halt halt;
    int signal = 0;  // For Halt::Reason::kSignal.
  };
  Outcome Run(ThreadId thread, const Traps& traps, bool one_step);

 private:
  std::optional<Outcome> Interpret(const Stop& stop, ThreadId thread, const Traps& traps,
                                   ArmedTraps& armed);
  bool EmulateInstruction();
  int64_t EmulateCall(ThreadId thread, uint64_t number, const syscalls::Arguments& arguments);

  Cursor& origin_;
  OutputHandler on_output_;
  std::function<bool()> is_interrupted_;
  ReplayFiles::Snapshot files_;
  std::shared_ptr<ReplayProcess> process_;
  std::map<ThreadId, arch::ThreadContext> contexts_;
};

}  // namespace flakerec::debug
