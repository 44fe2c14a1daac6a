#pragma once

#include <map>

#include "recorder/record/model/session.h"

namespace flakerec {

// Sees when a test only goes from one timeout to the next, as a hung one does beside a thread that
// polls.
class IdleWatch {
 public:
  // Some wait has ended before its time, or a thread has printed, begun or ended.
  void NoteProgress(const RecordSession& session);
  // All threads wait, and the clock is about to skip. Returns whether the test is back in a state
  // that it has been in, and so will go round for ever.
  bool RepeatsItself(RecordSession& session);
  // Zero unless it has timed out many times since its last progress.
  Nanoseconds TimeIdle(const RecordSession& session) const;

 private:
  struct Thread {
    Registers registers;
    std::optional<Nanoseconds> deadline;
    PageHashes memory;  // Of its process, for one thread of each.
  };

  Nanoseconds since_ = 0;
  uint64_t skips_ = 0;
  std::map<ThreadId, Thread> last_look_;
};

}  // namespace flakerec
