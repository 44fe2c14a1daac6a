#include "recorder/record/debug_log.h"

#include <unistd.h>

#include <array>
#include <string>

#include "recorder/schedule/step.h"
#include "recorder/syscalls/names.h"

namespace flakerec {

void DebugLog::Write(ThreadId thread, std::string_view kind, std::string_view detail) const {
  if (descriptor_ < 0) return;
  std::string line = std::to_string(Now() / kMicrosecond) + " " + std::to_string(Raw(thread));
  line.append(" ").append(kind).append(" ").append(detail).append("\n");
  // A full disk must not disturb the test.
  [[maybe_unused]] const ssize_t written = write(descriptor_, line.data(), line.size());
}

void DebugLog::NoteStop(const Stop& stop) const {
  constexpr std::array kNames = {"dead",       "exiting",   "syscall", "seccomp", "signal",
                                 "group-stop", "interrupt", "spawn",   "exec"};
  static_assert(kNames.size() == static_cast<size_t>(Stop::Kind::kExec) + 1);
  if (descriptor_ < 0) return;
  std::string detail = kNames.at(static_cast<size_t>(stop.kind()));
  if (stop.kind() == Stop::Kind::kSignal) detail += " " + SignalName(stop.signal());
  Write(stop.thread, "stop", detail);
}

void DebugLog::NoteAction(const Task& task, Next next) const {
#define FLAKEREC_NAME(name) #name,
  constexpr std::array kNames = {FLAKEREC_ACTIONS(FLAKEREC_NAME)};
#undef FLAKEREC_NAME
  if (descriptor_ < 0) return;
  std::string detail = kNames.at(static_cast<size_t>(next.action));
  if (task.call) detail += " " + SyscallName(task.call->number);
  if (next.signal != 0) detail += " " + SignalName(next.signal);
  Write(task.id(), "next", detail);
}

}  // namespace flakerec
