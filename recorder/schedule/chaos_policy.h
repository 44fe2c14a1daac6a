#pragma once

#include <map>
#include <memory>
#include <optional>
#include <span>
#include <unordered_map>

#include "recorder/schedule/pause_log.h"
#include "recorder/schedule/shared_sites.h"
#include "recorder/schedule/strategy.h"

namespace flakerec {

// The scheduler of --chaos. The recorder tells it of each step that a thread comes to, and asks who
// is to run. It keeps account of what it has done, for a hunt and for the manifest.
class ChaosPolicy {
 public:
  ChaosPolicy(uint64_t seed, ChaosPlan plan);
  ChaosPolicy(const ChaosPolicy&) = delete;
  ChaosPolicy& operator=(const ChaosPolicy&) = delete;
  ~ChaosPolicy() = default;

  const ChaosParameters& parameters() const { return parameters_; }

  // A thread that takes turns with its parent is of the same group.
  void NoteBirth(ThreadId thread, std::optional<ThreadId> parent, bool joins_group);
  void NoteExit(ThreadId thread);

  // The thread has come to code that it has not run before.
  void NoteNewCode(ThreadId thread, SiteName site);
  // Returns what is now believed of the step's sharing.
  Sharing Arrive(ThreadId thread, Step step, Nanoseconds now);
  // Whether an explanation may want the thread's stack at this step.
  bool WantsEvent(ThreadId thread);
  // That event shows the thread where it stands.
  void NoteEvent(ThreadId thread, EventNumber event);
  // The thread, which could go on, must wait.
  void NoteSwitch(ThreadId thread, Nanoseconds now);
  // The thread runs, and so takes any step that it stands at.
  void Depart(ThreadId thread, Nanoseconds now);

  void NoteSpinning(ThreadId thread);
  // Since it last came to new code.
  bool HasSpun(ThreadId thread) { return progress_[thread].has_spun; }
  void NoteSliceEnd(ThreadId thread, Nanoseconds computed);
  void NoteSleep(ThreadId thread, ChaosThread::Sleep sleep, EventNumber entry, Nanoseconds now);
  void NoteWaking(ThreadId thread, Nanoseconds now);

  struct Choice {
    std::optional<ThreadId> thread;
    Nanoseconds wait_until = 0;  // If there is none.
  };
  // `threads` take turns with each other, and are in order of arrival.
  Choice Choose(std::span<const ThreadId> threads, Nanoseconds now);

  // A number below `bound`, for a choice that is not one of threads.
  uint64_t Draw(ThreadId thread, uint64_t bound);

  ChaosNotes Notes() const;
  Manifest::Schedule Evidence(Nanoseconds now) const;

 private:
  struct Progress {
    uint64_t children = 0;
    uint64_t draws = 0;
    SiteName latest_new_code{};
    std::unordered_map<SiteName, uint32_t> visits;  // Since then.
    bool has_spun = false;                          // Since then.
    bool has_made_call = false;
    bool has_slept = false;
    std::optional<EventNumber> event;
    std::optional<Nanoseconds> passed_over_since;
    std::optional<Nanoseconds> paused_at;
    Nanoseconds time_to_outlast = 0;  // From then, the sleeps that have ended since.
    EventNumber sleep_entry{};
    Nanoseconds sleep_length = 0;
  };

  ChaosThread& ThreadOf(ThreadId thread);
  Script::Turn* TurnOf(const ChaosThread& actor);
  void NotePlace(ThreadId thread, const Step& step);
  void LogTurn(const ChaosThread& actor);
  std::optional<Script::Delay> DelayOf(const ChaosThread& actor) const;
  void NoteSleepEnd(ThreadId sleeper, Nanoseconds now);
  void WakeSpinners(const ChaosThread& cause);
  void PreventStarvation(std::span<ChaosThread* const> candidates, Nanoseconds now);

  uint64_t seed_;
  ChaosPlan plan_;
  ChaosParameters parameters_;
  ChaosThreads threads_;
  std::unordered_map<ThreadId, Progress> progress_;
  Situations situations_;
  std::unique_ptr<Strategy> strategy_;
  SharedSites shared_;
  PauseLog pauses_;

  Script script_;
  std::map<ThreadName, size_t> latest_turns_;  // By group.
  std::map<PlaceName, Place> places_;
  Nanoseconds longest_sleep_ = 0;
  bool is_fair_ = false;
  uint64_t forced_switches_ = 0;
  uint64_t spins_ = 0;
  uint64_t events_wanted_ = 0;
};

}  // namespace flakerec
