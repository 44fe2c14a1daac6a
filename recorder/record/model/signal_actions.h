#pragma once

#include <array>
#include <cstdint>

#include "recorder/syscalls/kernel_types.h"
#include "traces_schema/ids.h"

namespace flakerec {

enum class Disposition { kIgnore, kStop, kKill, kHandle };

// A copy of the kernel's table of signal handlers.
class SignalActions {
 public:
  // For a process that has just called exec.
  static SignalActions Inherited(ThreadId thread);

  const kernel::SignalAction& Get(int signal) const { return actions_.at(signal); }
  void Set(int signal, const kernel::SignalAction& action) { actions_.at(signal) = action; }
  void ResetHandler(int signal) { actions_.at(signal).handler = 0; }
  void ResetHandlers();

  Disposition DispositionOf(int signal) const;
  // The program never learns of it.
  bool LeavesNoTrace(int signal) const {
    return DispositionOf(signal) == Disposition::kIgnore ||
           DispositionOf(signal) == Disposition::kStop;
  }
  // Of a signal that may come at any moment, as a fault does not.
  bool HasAsynchronousHandler() const;
  bool IsExplicitlyIgnored(int signal) const;
  uint64_t IgnoredSignals() const;

 private:
  std::array<kernel::SignalAction, kernel::kLastSignal + 1> actions_{};
};

}  // namespace flakerec
