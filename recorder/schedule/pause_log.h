#pragma once

#include <deque>
#include <map>
#include <optional>
#include <vector>

#include "recorder/os/clock.h"
#include "recorder/schedule/step.h"
#include "traces_schema/ids.h"
#include "traces_schema/manifest.h"

namespace flakerec {

// The latest times that a thread was made to wait, and what the others did to its data meanwhile.
class PauseLog {
 public:
  // `event` shows the thread just before the access, if one does.
  struct Deed {
    ThreadId thread{};
    MemoryAccess access;
    std::optional<EventNumber> event;
  };

  void Begin(const Deed& next, EventNumber event, Nanoseconds now);
  void End(ThreadId thread, Nanoseconds now);
  void NoteDeed(const Deed& deed);
  void NoteSleepEnd(ThreadId sleeper, EventNumber entry);
  void Forget(ThreadId thread) { latest_.erase(thread); }

  // Whether the access is the first to conflict with what a paused thread was doing.
  bool IsNewWitness(ThreadId thread, const MemoryAccess& access) const;

  std::vector<Manifest::Pause> Report(Nanoseconds now) const;

 private:
  struct Pause {
    ThreadId thread{};
    EventNumber event{};
    Nanoseconds start = 0;
    std::optional<Nanoseconds> end;
    std::vector<Deed> before;  // Latest first.
    std::vector<Deed> after;   // Starting with the one that it was paused at.
    std::vector<Deed> meanwhile;
    std::optional<Manifest::Sleep> outlasted;
  };

  static std::vector<Manifest::Conflict> Conflicts(const Pause& pause);

  std::deque<Pause> pauses_;
  std::map<ThreadId, std::deque<Deed>> latest_;
};

}  // namespace flakerec
