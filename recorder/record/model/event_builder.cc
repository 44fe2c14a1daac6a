#include "recorder/record/model/event_builder.h"

#include <algorithm>
#include <utility>

#include "recorder/record/model/turns.h"

namespace flakerec {

EventBuilder::EventBuilder(Journal& journal, Task& task, EventBody body, uint64_t run_milliseconds)
    : journal_(journal),
      task_(task),
      event_(Event{task.id(), std::move(body), {}, std::nullopt, run_milliseconds}) {}

EventBuilder::~EventBuilder() {
  if (event_) journal_.Append(std::move(*event_), size_);
}

void EventBuilder::Add(Effect effect, uint64_t size) {
  constexpr uint64_t kEffectOverhead = 256;  // So that many empty effects spill too.
  if (!journal_.active()) return;
  if (size_ > 4 * kMaxEffectBytes) {
    journal_.Append(std::move(event_.value()), size_);
    event_ = Event{task_.id(), event::Change(), {}, std::nullopt};
    size_ = 0;
  }
  event_.value().effects.push_back(std::move(effect));
  size_ += size + kEffectOverhead;
}

void EventBuilder::AddMemory(AddressRange range) {
  for (uint64_t done = 0; done < range.size && journal_.active(); done += kMaxEffectBytes) {
    const AddressRange part{range.start + done, std::min(kMaxEffectBytes, range.size - done)};
    Bytes bytes = task_.memory().ReadBulk(task_.id(), part);
    const uint64_t size = bytes.size();
    if (size != 0) Add(effect::WriteMemory{part.start, std::move(bytes)}, size);
    if (size != part.size) return;
  }
}

void EventBuilder::Commit() {
  // After a merge, another thread may still be running in the same memory.
  if (journal_.active() && journal_.checks_memory() && task_.group()->holders.size() <= 1) {
    AddressSpace& space = *task_.space;
    event_.value().memory = space.hashes.Update(task_.id(), space.memory, space.PrivateRanges());
  }
  CommitLate();
}

void EventBuilder::CommitLate() {
  journal_.Append(std::move(event_.value()), size_);
  event_.reset();
}

}  // namespace flakerec
