#pragma once

#include <array>
#include <deque>
#include <list>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "recorder/os/call_approver.h"
#include "recorder/os/stops.h"
#include "recorder/record/journal.h"
#include "recorder/record/mapped_files.h"
#include "recorder/record/recording.h"
#include "recorder/record/shared_core.h"
#include "recorder/record/task.h"
#include "recorder/record/turns.h"

namespace flakerec {

struct DetachRequest {
  ThreadId caller;
  ThreadId target;
  Nanoseconds since;
  std::string cause;
};

// The process tree under recording: the state that the recorder's parts share.
struct Tree {
  Tree(const RecordingOptions& recording_options, TraceSink& sink)
      : options(recording_options),
        journal(sink, options.check_memory),
        director(options.chaos ? std::make_unique<ChaosPolicy>(options.seed, *options.chaos)
                               : nullptr),
        turns(options.seed, director.get()),
        site_cache(options.cache_folder),
        clones_to_try(sink.MayClone() ? kClonesToTry : 0) {}

  // Reads are no longer traced for cloning after this many failures in a row.
  static constexpr int kClonesToTry = 16;

  Task* Find(ThreadId id) const {
    const auto found = tasks.find(id);
    return found == tasks.end() ? nullptr : found->second.get();
  }

  Task& Add(ThreadId id) { return *(tasks[id] = std::make_unique<Task>(id, stops)); }

  RecordingOptions options;
  StopQueue stops;
  Journal journal;
  std::unique_ptr<ChaosPolicy> director;  // Null without --chaos.
  HitBudget hit_budget;
  Turns turns;
  MappedFiles files;
  SiteCache site_cache;
  int clones_to_try;
  SharedCore shared_core;

  std::unordered_map<ThreadId, std::unique_ptr<Task>> tasks;
  size_t process_count = 0;
  // The thread that started each process but the first, of the dead ones too.
  std::unordered_map<ThreadId, ThreadId> parents;
  std::unordered_set<ThreadId> holding_signals;
  std::vector<ThreadId> lingering;
  // What stdout and stderr were at the start.
  std::map<FileKey, Stream> stream_files;
  // Reports from new threads whose parents have not reported them yet.
  std::vector<Stop> unclaimed;
  // For stdout and stderr: the thread whose write is under way, then those that wait to write.
  std::array<std::deque<ThreadId>, 2> writers;

  // What the test has mapped shared, with its name.
  std::set<std::pair<uint64_t, std::string>> shared_inodes;

  std::vector<DetachRequest> detach_requests;
  bool has_detaching = false;  // ReviewDetaching has work to do.
  bool lets_all_go = false;
  Nanoseconds next_detach_interrupt = 0;
  std::map<ThreadId, uint64_t> detached;  // Processes, with their start times.
  std::list<CallApprover> approvers;

  uint64_t buffered_call_count = 0;
  uint64_t futex_wake_count = 0;  // Of waits that have ended before their time.

  bool uses_dispatch = false;  // To catch syscalls, and not a seccomp filter.
  bool has_cpuid_faulting = false;
  bool wakes_promptly = false;
  bool stopping = false;  // No thread may run any further.
};

}  // namespace flakerec
