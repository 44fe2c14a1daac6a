#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

#include "recorder/record/model/mapped_files.h"
#include "recorder/record/model/options.h"
#include "recorder/record/model/shared_core.h"
#include "recorder/record/model/test_clock.h"
#include "recorder/record/model/turns.h"

namespace flakerec {

// A call of `caller`'s that waits until the recorder has let `target` go.
struct DetachRequest {
  ThreadId caller;
  ThreadId target;
  Nanoseconds since;
  std::string cause;
};

// One recording: the test's threads, and what all parts of the recorder share. Every handler gets
// it. What concerns a single file is attached by that file.
struct RecordSession : Attachments {
  using SchedulerFactory = std::function<std::unique_ptr<Scheduler>(RecordSession&)>;

  RecordSession(RecordingOptions recording_options, TraceSink& sink, const SchedulerFactory& make)
      : options(std::move(recording_options)),
        clock(options.has_virtual_time),
        journal(sink, options.check_memory),
        scheduler(make(*this)),
        turns(options.seed, scheduler),
        clones_to_try(sink.MayClone() ? kClonesToTry : 0) {}

  // Reads are no longer traced for cloning after this many failures in a row: each has cost a stop.
  static constexpr int kClonesToTry = 16;

  Task* Find(ThreadId id) const {
    const auto found = tasks.find(id);
    return found == tasks.end() ? nullptr : found->second.get();
  }
  Task& Add(ThreadId id) { return *(tasks[id] = std::make_unique<Task>(id, stops)); }

  // It is then in a group of its own.
  void Rename(Task& task, ThreadId id) {
    auto node = tasks.extract(task.id());
    turns.Leave(task);
    task.tracee.set_id(id);
    turns.Join(task, nullptr);
    node.key() = id;
    tasks.insert(std::move(node));
  }

  // A handler's answer for a thread other than its own. These are carried out first, in order.
  void Post(const Task& task, Next next) { posted.emplace_back(task.id(), next); }
  // The process is dying. None of its threads runs again, except one that is in an exec.
  void PostKill(const Process& process) {
    for (const auto& [id, task] : tasks) {
      if (task->process.get() == &process && !(task->call && task->call->is_exec()))
        Post(*task, Action::kMarkKilled);
    }
  }

  // The trace goes on without `target` if it can, and names `cause`.
  void RequestDetach(Task& caller, Task& target, const std::string& cause) {
    target.detach = Detach::kWanted;
    caller.call.value().awaits_detach = &caller != &target;
    detach_requests.push_back({caller.id(), target.id(), Now(), cause});
  }

  // The buffer is to leave these to the recorder.
  void TraceCalls(std::initializer_list<uint64_t> numbers) {
    overrides.is_active = true;
    for (const uint64_t number : numbers) overrides.traced_calls.Add(number);
  }

  RecordingOptions options;
  TestClock clock;
  // Each process gets a copy as it is resumed, if they are active.
  preload::Overrides overrides{};
  int clock_reads_to_trace = 0;
  StopQueue stops;
  Journal journal;
  std::unique_ptr<Scheduler> scheduler;
  Turns turns;
  MappedFiles files;
  int clones_to_try;
  SharedCore shared_core;

  std::unordered_map<ThreadId, std::unique_ptr<Task>> tasks;
  size_t process_count = 0;
  // The thread that started each process but the first, of the dead ones too.
  std::unordered_map<ThreadId, ThreadId> parents;
  // Reports from new threads whose parents have not reported them yet.
  std::vector<Stop> unclaimed;

  std::vector<std::pair<ThreadId, Next>> posted;
  // Has the loop deal with another thread's stop at once, for a scheduler that must know of it.
  std::function<void(const Stop&)> handle_stop;

  std::vector<DetachRequest> detach_requests;
  std::map<ThreadId, uint64_t> detached;  // Processes, with their start times.
  bool lets_all_go = false;               // The trace has ended before the test.

  uint64_t buffered_call_count = 0;
  uint64_t futex_wake_count = 0;  // Of waits that have ended before their time.

  bool uses_dispatch = false;  // To catch syscalls, and not a seccomp filter.
  bool stopping = false;       // No thread may run any further.
};

}  // namespace flakerec
