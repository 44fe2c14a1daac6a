#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "traces_schema/event.h"

// What a debugger needs to know of a trace beforehand.
namespace flakerec::debug {

// A process, from its start or an exec to its end or the next exec. One is debugged at a time.
struct Program {
  ThreadId process{};
  std::string path;
  EventNumber first_event{};
  EventNumber last_event{};  // The last one for which one of its threads runs, or takes a signal.
  std::optional<size_t> parent;    // The program that forked it, or that it replaced.
  std::optional<int> wait_status;  // If its process ended in it.
  bool was_replaced = false;
  std::optional<EventNumber> fatal_signal;
  bool follows_branch_point = false;  // Of any program, by its last event.
};

// The first moment after `event`. For one that holds buffered calls, also after `calls` of those.
struct Place {
  EventNumber event{};
  size_t calls = 0;
  std::optional<ThreadId> thread = std::nullopt;  // To show there.
  // Unless this is empty, the place is earlier: just before the last store to that memory.
  AddressRange last_store = {};
  // Unless the count is zero, it is later: as the thread comes to that instruction that many times.
  struct Visit {
    Address instruction;
    uint64_t count = 0;
  } visit = {};
};

struct NamedPlace {
  std::string name;
  size_t program = 0;
  Place place;
};

// Its place is where it starts, or its first failure if the trace does not show the start.
struct Case : NamedPlace {
  std::optional<Place> end;
  bool has_passed = false;
  bool is_at_start = true;
};

// Splits a trace into its programs.
class ProgramFinder {
 public:
  void Read(const Event& event, EventNumber number);

  std::vector<Program>& programs() { return programs_; }
  // Nothing if the thread is not known.
  std::optional<size_t> ProgramOf(ThreadId thread) const;

 private:
  std::vector<Program> programs_;
  std::map<ThreadId, size_t> by_thread_;
  bool has_seen_branch_point_ = false;
};

struct TraceIndex {
  size_t ProgramAt(ThreadId thread, EventNumber event) const;

  std::vector<Program> programs;
  // The program of each thread, from its spawn or exec on.
  std::map<std::pair<ThreadId, EventNumber>, size_t> thread_starts;
  std::vector<Case> cases;
  bool may_lack_cases = false;  // Most frameworks do not name those that pass.
  std::vector<EventNumber> signals;
  NamedPlace failure;                      // Its name describes it.
  std::string failure_file;                // Of a failed assertion.
  bool failure_is_exception = false;       // Its place is then the report, after the throw.
  std::optional<size_t> program_of_event;  // For the event that was asked about.
  uint64_t event_count = 0;
};

}  // namespace flakerec::debug
