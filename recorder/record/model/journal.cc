#include "recorder/record/model/journal.h"

#include <algorithm>
#include <cstring>
#include <exception>
#include <memory>
#include <utility>

namespace flakerec {

void Journal::UseSink(const auto& use) {
  if (!active()) return;
  try {
    use();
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

void Journal::NotePending(uint64_t count, uint64_t size) {
  // So a busy recorder still flushes after 4,096 small events, or 4 MiB of data.
  constexpr uint64_t kEventOverhead = 1 << 10;
  constexpr uint64_t kMaxPending = 4 << 20;
  event_count_ += count;
  pending_size_ += size + kEventOverhead;
  if (pending_size_ > kMaxPending) Flush();
}

void Journal::Append(Event event, uint64_t size) {
  if (!active()) return;
  pending_.emplace_back(std::move(event));
  NotePending(1, size);
}

void Journal::AppendBatch(EventBatch batch) {
  constexpr uint64_t kWorthKeeping = 128;  // Events. What expands a batch stays in memory.
  if (!active()) return;
  if (batch.count < kWorthKeeping) {
    const uint64_t share = batch.source.size() / std::max<uint64_t>(batch.count, 1);
    return batch.expand(batch.source, [&](Event event) { Append(std::move(event), share); });
  }
  const auto [count, size] = std::pair(batch.count, batch.source.size());
  pending_.emplace_back(std::move(batch));
  NotePending(count, size);
}

// As a batch, so that a run that passes never encodes them.
void Journal::ReleaseEventsAs(ThreadId thread) {
  const auto held = std::make_shared<const decltype(pending_)>(std::exchange(pending_, {}));
  const auto expand = [held](std::span<const uint8_t> source, const EventBatch::Visitor& visit) {
    for (const auto& entry : *held) {
      Event event = std::get<Event>(entry);
      std::memcpy(&event.thread, source.data(), sizeof event.thread);
      if (auto* exec = std::get_if<event::Exec>(&event.body)) exec->former_thread = event.thread;
      visit(std::move(event));
    }
  };
  Bytes source(sizeof thread);
  std::memcpy(source.data(), &thread, sizeof thread);
  pending_.emplace_back(EventBatch{std::move(source), held->size(), expand});
  holds_events_ = false;
}

void Journal::Flush() {
  if (holds_events_) return;
  pending_size_ = 0;
  for (const auto& entry : std::exchange(pending_, {})) {
    const auto* event = std::get_if<Event>(&entry);
    UseSink([&] {
      event != nullptr ? sink_.Append(*event) : sink_.AppendBatch(std::get<EventBatch>(entry));
    });
  }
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
  constexpr size_t kMaxWarnings = 100;  // Nobody reads more, and each is compared with all.
  if (active() && warnings_.size() < kMaxWarnings &&
      std::find(warnings_.begin(), warnings_.end(), sentence) == warnings_.end()) {
    warnings_.push_back(sentence);
  }
}

void Journal::WarnInexact(const std::string& sentence) {
  MarkIncomplete();
  Warn(sentence + "; the replay may diverge");
}

}  // namespace flakerec
