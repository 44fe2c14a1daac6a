#pragma once

#include <string_view>

#include "recorder/record/model/next.h"
#include "recorder/record/model/task.h"

namespace flakerec {

// What --debug-log writes: a line for each stop, turn, decision and change of phase. It holds none
// of the test's data. Lines are appended as they come, so that a hang shows, and several tests can
// share a file.
class DebugLog {
 public:
  // With a negative descriptor, it does nothing.
  explicit DebugLog(int descriptor) : descriptor_(descriptor) {}

  void Write(ThreadId thread, std::string_view kind, std::string_view detail) const;
  void NoteStop(const Stop& stop) const;
  void NoteAction(const Task& task, Next next) const;

 private:
  int descriptor_;
};

}  // namespace flakerec
