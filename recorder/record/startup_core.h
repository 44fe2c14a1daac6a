#pragma once

#include <sched.h>

#include <optional>
#include <vector>

#include "recorder/os/clock.h"
#include "traces_schema/ids.h"

namespace flakerec {

// Keeps the recorder and a new program on one core for the program's first milliseconds. They hold
// most of a short test's stops, and a stop costs two to ten times as much when it must wake another
// core. The program has its own affinity back before any call that could show or pass on this one.
class StartupCore {
 public:
  void Share(ThreadId thread);
  // A new thread has inherited the core.
  void Add(ThreadId thread);
  void Release();

  // A long test must not stay tied to a core that another test may have chosen too.
  std::optional<Nanoseconds> deadline() const { return deadline_; }

 private:
  std::optional<Nanoseconds> deadline_;
  std::vector<ThreadId> threads_;
  cpu_set_t thread_affinity_{};
  cpu_set_t own_affinity_{};
};

}  // namespace flakerec
