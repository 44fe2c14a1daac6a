#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "recorder/debug/cursor.h"
#include "recorder/os/clock.h"

namespace flakerec::debug {

// A copy of a replay that never runs.
class Checkpoint {
 public:
  explicit Checkpoint(const Cursor& cursor);

  // Both put the files back as they were, so no other cursor may run on afterwards.
  std::unique_ptr<Cursor> Resume() const;
  Cursor& Inspect() const;

  EventNumber event() const { return cursor_->event(); }
  // As if it shared nothing with the others, which it may come to.
  uint64_t bytes() const { return bytes_; }
  size_t process_count() const { return process_count_; }

 private:
  std::unique_ptr<Cursor> cursor_;
  ReplayFiles::Snapshot files_;
  uint64_t bytes_ = 0;
  size_t process_count_ = 0;
};

// Checkpoints in the order of the run, all at or before the present moment. They are dense near the
// present and ever sparser towards the start.
class Checkpoints {
 public:
  explicit Checkpoints(uint64_t budget_bytes) : budget_bytes_(budget_bytes) {}

  void Push(const Cursor& cursor);
  Checkpoint Pop();
  const Checkpoint& last() const { return entries_.back().checkpoint; }
  size_t size() const { return entries_.size(); }
  uint64_t bytes() const;

  // The clock by which they are spaced runs only while a replay moves forwards.
  void AddRunningTime(Nanoseconds time) { now_ += time; }
  // How much more of that until the next is worth its cost.
  Nanoseconds TimeToNext() const;

 private:
  struct Entry {
    Checkpoint checkpoint;
    Nanoseconds time = 0;
  };

  void Thin();

  uint64_t budget_bytes_;
  std::vector<Entry> entries_;
  Nanoseconds now_ = 0;
  Nanoseconds cost_ = 0;
};

}  // namespace flakerec::debug
