#pragma once

#include <functional>
#include <vector>

#include "recorder/replay/replayer.h"

namespace flakerec {

// Replays events as Replayer::Step does, but with one stop for a whole run of thread switches. The
// buffer's code makes those, once it has compared the thread's registers with the event's. Wherever
// it stops, an EventRunner takes over, so a divergence is reported as it would be otherwise.
class SwitchBatch {
 public:
  // `on_done` is called for each event that has been replayed.
  SwitchBatch(Replayer& replayer, std::function<void(const Event&)> on_done)
      : replayer_(replayer), on_done_(std::move(on_done)) {}

  // Whether Step may keep it back.
  static bool Takes(const Event& event);

  void Step(Event event);
  // Replays the events that have been kept back.
  void Flush();

  // Once either has thrown, the thread of the event that failed.
  ThreadId current_thread() const { return events_.at(done_).thread; }

 private:
  struct Plan;

  Plan MakePlan();
  void Run(const Plan& plan);
  void FinishNext();

  Replayer& replayer_;
  std::function<void(const Event&)> on_done_;
  std::vector<Event> events_;
  size_t done_ = 0;
  uint64_t size_ = 0;  // Of their records.
};

}  // namespace flakerec
