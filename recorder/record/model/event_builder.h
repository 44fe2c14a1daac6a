#pragma once

#include "recorder/record/model/journal.h"
#include "recorder/record/model/task.h"

namespace flakerec {

// An event that is being put together. A long list of effects spills into Change events.
class EventBuilder {
 public:
  EventBuilder(Journal& journal, Task& task, EventBody body, uint64_t run_milliseconds = 0);
  EventBuilder(const EventBuilder&) = delete;
  EventBuilder& operator=(const EventBuilder&) = delete;
  // Writes what there is, if the thread died before Commit.
  ~EventBuilder();

  Journal& journal() { return journal_; }

  // `size` is roughly that of the effect's data.
  void Add(Effect effect, uint64_t size = 0);
  // What is in `range` now, as far as that is mapped.
  void AddMemory(AddressRange range);

  // The thread must have its turn, for its memory may be hashed.
  void Commit();
  // For an event that the thread has long passed, so that its memory says nothing.
  void CommitLate();

 private:
  Journal& journal_;
  Task& task_;
  std::optional<Event> event_;
  uint64_t size_ = 0;
};

}  // namespace flakerec
