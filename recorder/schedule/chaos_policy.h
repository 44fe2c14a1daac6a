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

// The decisions of --chaos, apart from ptrace. The recorder tells it of each step that a thread
// comes to (Arrive) and takes (Depart), and asks who is to run (Choose). A Strategy, drawn from the
// seed, gives the answer. The policy learns which sites race, notices spinning and starvation, and
// keeps account of what it has done: as a Script for a hunt to shrink, and as pauses for the
// manifest.
class ChaosPolicy {
 public:
  ChaosPolicy(uint64_t seed, ChaosPlan plan);
  ChaosPolicy(const ChaosPolicy&) = delete;
  ChaosPolicy& operator=(const ChaosPolicy&) = delete;
  ~ChaosPolicy() = default;

  const ChaosParameters& parameters() const { return parameters_; }

  const ChaosPlan& plan() const { return plan_; }
  Variations& variations() { return variations_; }
  SharedSites& shared_sites() { return shared_; }

  // A thread that takes turns with its parent is of the same group.
  void NoteBirth(ThreadId id, std::optional<ThreadId> parent, bool joins_group);
  void NoteExit(ThreadId id);

  // The thread has come to code that it has not run before.
  void NoteNewCode(ThreadId id, SiteName site);
  void NoteAllowanceSpent() { summary_.has_spent_allowance = true; }
  // The site has a probe, or is a call that has had one.
  void NoteSite(SiteName site) { all_sites_.insert(site); }
  bool DelaysAny(Nanoseconds now) const;
  bool IsDelayed(ThreadId id, Nanoseconds now) { return ThreadOf(id).delayed_until > now; }
  bool IsWaypoint(SiteName site) const;
  void NoteDateRead(Nanoseconds since_start) { date_reads_.push_back(since_start); }
  // Returns what is now believed of the step's sharing.
  Sharing Arrive(ThreadId id, Step step, Nanoseconds now);
  // Whether an explanation may want the thread's stack at this step.
  bool WantsEvent(ThreadId id);
  // That event shows the thread where it stands.
  void NoteEvent(ThreadId id, EventNumber event);
  // The thread, which could go on, must wait.
  void NoteSwitch(ThreadId id, Nanoseconds now);
  // The thread runs, and so takes any step that it stands at.
  void Depart(ThreadId id, Nanoseconds now);

  void NoteSpinning(ThreadId id);
  // Since it last came to new code.
  bool HasSpun(ThreadId id) { return progress_[id].has_spun; }
  void NoteSliceEnd(ThreadId id, Nanoseconds computed);
  void NoteSleep(ThreadId id, ChaosThread::Sleep sleep, EventNumber entry, Nanoseconds now);
  void NoteWaking(ThreadId id, Nanoseconds now);

  struct Choice {
    std::optional<ThreadId> thread;
    Nanoseconds wait_until = 0;  // If there is none.
  };
  // `threads` take turns with each other, and are in order of arrival.
  Choice Choose(std::span<const ThreadId> threads, Nanoseconds now);

  // A number below `bound`, for a choice that is not one of threads.
  uint64_t Draw(ThreadId id, uint64_t bound);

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
    Nanoseconds time_to_outlast = 0;  // How long that pause must be, to cover the sleeps it has.
    EventNumber sleep_entry{};
    Nanoseconds sleep_length = 0;
  };

  std::unique_ptr<Strategy> MakeStrategy();
  void ConsiderStall(ChaosThread& thread, const Step& step, Nanoseconds now);
  ChaosThread& ThreadOf(ThreadId id);
  Script::Turn* TurnOf(const ChaosThread& thread);
  void NotePlace(ThreadId id, const Step& step);
  void LogTurn(const ChaosThread& thread);
  std::optional<Script::Delay> DelayOf(const ChaosThread& thread) const;
  void NoteSleepEnd(ThreadId sleeper, Nanoseconds now);
  void WakeSpinners(const ChaosThread& cause);
  void PreventStarvation(std::span<ChaosThread* const> candidates, Nanoseconds now);

  uint64_t seed_;
  ChaosPlan plan_;
  ChaosParameters parameters_;
  ChaosThreads threads_;
  std::unordered_map<ThreadId, Progress> progress_;
  Situations situations_;
  RunSummary summary_;
  Variations variations_;
  std::unique_ptr<Strategy> strategy_;
  SharedSites shared_;
  PauseLog pauses_;

  Script script_;
  std::map<ThreadName, size_t> latest_turns_;  // By group.
  std::map<PlaceName, Place> places_;
  std::set<SiteName> visited_sites_;
  std::set<SiteName> all_sites_;
  std::vector<Nanoseconds> date_reads_;
  Nanoseconds longest_sleep_ = 0;
  bool is_fair_ = false;
  uint64_t forced_switches_ = 0;
  uint64_t births_ = 0;
  uint64_t spins_ = 0;
  uint64_t events_wanted_ = 0;
};

}  // namespace flakerec
