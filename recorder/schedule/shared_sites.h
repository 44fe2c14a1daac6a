#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <unordered_map>
#include <utility>
#include <vector>

#include "recorder/schedule/step.h"
#include "traces_schema/ids.h"

namespace flakerec {

// Finds the sites at which two threads touch the same bytes, and one of them writes.
class SharedSites {
 public:
  SharedSites(std::set<SiteName> racing, std::set<SiteName> guarded)
      : racing_(std::move(racing)), guarded_(std::move(guarded)) {}

  // What `earlier` has done so far cannot race with what `later` does from now on: it has spawned
  // that thread, or woken it from a condition variable, a semaphore or a join. A mutex is no such
  // order, since it could have been taken the other way round.
  void NoteOrder(ThreadId earlier, ThreadId later);
  // glibc's join ends with an atomic instruction on that descriptor, even if it need not wait.
  void NoteExit(ThreadId thread, AddressRange descriptor) {
    descriptors_[descriptor.start] = {thread, descriptor};
  }
  // Returns whether the access races with an earlier one.
  bool Note(ThreadId thread, SiteName site, const MemoryAccess& access);

  const std::set<SiteName>& racing() const { return racing_; }
  const std::set<Race>& races() const { return races_; }  // Of this run.
  // These have conflicted under a mutex that both threads took.
  const std::set<SiteName>& guarded() const { return guarded_; }

 private:
  struct Visit {
    ThreadId thread;
    SiteName site;
    uint64_t time;
    uint64_t mutexes_held;
    uint8_t bytes;  // A bit for each.
    bool writes;
  };
  bool Precedes(const Visit& visit, ThreadId thread) const;

  std::set<SiteName> racing_;
  std::set<SiteName> guarded_;
  std::set<Race> races_;
  std::unordered_map<uint64_t, std::vector<Visit>> words_;
  // For each thread: up to which of their own times it has heard from the others.
  std::unordered_map<ThreadId, std::unordered_map<ThreadId, uint64_t>> clocks_;
  std::map<Address, std::pair<ThreadId, AddressRange>> descriptors_;
  uint64_t time_ = 0;
};

}  // namespace flakerec
