#include "recorder/record/journal.h"

#include <algorithm>
#include <exception>
#include <utility>

#include "recorder/record/turns.h"

namespace flakerec {

template <class Action>
void Journal::UseSink(Action action) {
  if (!active()) return;
  try {
    action();
  } catch (const std::exception& error) {
    Abandon(error.what());
  }
}

void Journal::Start() {
  if (state_ == State::kWaiting) state_ = State::kActive;
}

void Journal::End(event::End end) {
  Flush();
  if (!active()) return;
  state_ = State::kEnded;
  try {
    sink_.Append({ThreadId{}, end, {}, std::nullopt});
  } catch (const std::exception& error) {
    if (!stop_reason_) stop_reason_ = error.what();
  }
}

void Journal::Abandon(const std::string& reason) {
  Flush();
  if (!active()) return;
  stop_reason_ = reason;
  End({event::EndReason::kRecordingStopped, 0});
}

void Journal::Append(Event event, uint64_t size) {
  constexpr uint64_t kEventOverhead = 16 << 10;
  constexpr uint64_t kMaxPending = 4 << 20;
  if (!active()) return;
  pending_.push_back(std::move(event));
  ++event_count_;
  pending_size_ += size + kEventOverhead;
  if (pending_size_ > kMaxPending) Flush();
}

void Journal::Flush() {
  pending_size_ = 0;
  for (const Event& event : std::exchange(pending_, {})) UseSink([&] { sink_.Append(event); });
}

void Journal::HoldFile(FileId file, int descriptor, const std::string& path) {
  UseSink([&] { sink_.HoldFile(file, descriptor, path); });
}

void Journal::CopyHeldFile(FileId file) {
  UseSink([&] { sink_.CopyHeldFile(file); });
}

std::optional<ClonedBlocks> Journal::CloneBlocks(int descriptor, uint64_t offset, uint64_t size) {
  std::optional<ClonedBlocks> blocks;
  UseSink([&] { blocks = sink_.CloneBlocks(descriptor, offset, size); });
  return blocks;
}

void Journal::AppendCloned(ThreadId thread, Address address, const ClonedBlocks& blocks) {
  Flush();
  UseSink([&] { event_count_ += sink_.AppendCloned(thread, address, blocks); });
}

void Journal::Warn(const std::string& sentence) {
  constexpr size_t kMaxWarnings = 100;
  if (active() && warnings_.size() < kMaxWarnings &&
      std::find(warnings_.begin(), warnings_.end(), sentence) == warnings_.end()) {
    warnings_.push_back(sentence);
  }
}

void Journal::WarnInexact(const std::string& sentence) {
  MarkIncomplete();
  Warn(sentence + "; the replay may diverge");
}

Entry::Entry(Journal& journal, Task& task, EventBody body, uint64_t run_milliseconds)
    : journal_(journal),
      task_(task),
      event_(Event{task.id(), std::move(body), {}, std::nullopt, run_milliseconds}) {}

Entry::~Entry() {
  if (event_) journal_.Append(std::move(*event_), size_);
}

void Entry::Add(Effect effect, uint64_t size) {
  constexpr uint64_t kEffectOverhead = 256;
  if (!journal_.active()) return;
  if (size_ > 4 * kMaxEffectBytes) {
    journal_.Append(std::move(event_.value()), size_);
    event_ = Event{task_.id(), event::Change(), {}, std::nullopt};
    size_ = 0;
  }
  event_.value().effects.push_back(std::move(effect));
  size_ += size + kEffectOverhead;
}

void Entry::AddMemory(AddressRange range) {
  for (uint64_t done = 0; done < range.size && journal_.active(); done += kMaxEffectBytes) {
    const AddressRange part{range.start + done, std::min(kMaxEffectBytes, range.size - done)};
    Bytes bytes = task_.memory().ReadBulk(task_.id(), part);
    const uint64_t size = bytes.size();
    if (size != 0) Add(effect::WriteMemory{part.start, std::move(bytes)}, size);
    if (size != part.size) return;
  }
}

void Entry::Commit() {
  // After a merge, another thread may still be running in the same memory.
  if (journal_.active() && journal_.checks_memory() && task_.group->holders.size() <= 1) {
    AddressSpace& space = *task_.space;
    event_.value().memory = space.hashes.Update(task_.id(), space.memory, space.PrivateRanges());
  }
  CommitLate();
}

void Entry::CommitLate() {
  journal_.Append(std::move(event_.value()), size_);
  event_.reset();
}

}  // namespace flakerec
