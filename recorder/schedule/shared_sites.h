#pragma once

#include <cstdint>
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

  // What a thread did before it spawned another cannot race with that one.
  void NoteSpawn(ThreadId parent, ThreadId child) { births_[child] = {parent, ++time_}; }
  // Returns whether the access races with an earlier one.
  bool Note(ThreadId thread, SiteName site, const MemoryAccess& access);

  const std::set<SiteName>& racing() const { return racing_; }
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
  struct Birth {
    ThreadId parent{};
    uint64_t time = 0;
  };

  bool Precedes(const Visit& visit, ThreadId thread) const;

  std::set<SiteName> racing_;
  std::set<SiteName> guarded_;
  std::unordered_map<uint64_t, std::vector<Visit>> words_;
  std::unordered_map<ThreadId, Birth> births_;
  uint64_t time_ = 0;
};

}  // namespace flakerec
