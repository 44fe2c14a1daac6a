#include "recorder/debug/checkpoints.h"

#include <algorithm>
#include <set>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/replay/limits.h"

namespace flakerec::debug {

Checkpoint::Checkpoint(const Cursor& cursor)
    : cursor_(std::make_unique<Cursor>(cursor)), files_(cursor.replayer().files().Save()) {
  std::set<ThreadId> processes;
  for (const auto& [id, thread] : cursor_->replayer().threads())
    processes.insert(thread.process->tracee().id());
  process_count_ = processes.size();
  for (const ThreadId process : processes) bytes_ += ResidentBytes(process);
  for (const auto& [id, version] : files_) {
    if (!version->has_value()) continue;
    for (const auto& [offset, piece] : version->value().pieces) bytes_ += piece.size();
  }
}

Cursor& Checkpoint::Inspect() const {
  cursor_->replayer().files().Restore(files_);
  return *cursor_;
}

std::unique_ptr<Cursor> Checkpoint::Resume() const { return std::make_unique<Cursor>(Inspect()); }

void Checkpoints::Push(const Cursor& cursor) {
  const Nanoseconds start = Now();
  entries_.push_back({Checkpoint(cursor), now_});
  Thin();
  // A busy machine makes some take far longer than they cost.
  cost_ = std::min(Now() - start, 2 * cost_ + kMillisecond);
}

Checkpoint Checkpoints::Pop() {
  Checkpoint popped = std::move(entries_.back().checkpoint);
  entries_.pop_back();
  now_ = entries_.empty() ? 0 : entries_.back().time;
  return popped;
}

uint64_t Checkpoints::bytes() const {
  uint64_t sum = 0;
  for (const Entry& entry : entries_) sum += entry.checkpoint.bytes();
  return sum;
}

Nanoseconds Checkpoints::TimeToNext() const {
  // Any closer, they would save no time that a user notices.
  constexpr Nanoseconds kShortest = 20 * kMillisecond;
  // The replay runs this many times as long as a checkpoint took, before the next. It is large
  // since copying the pages that are written after a fork costs several times what the fork does.
  constexpr int kRunPerCost = 20;
  return std::max(kShortest, kRunPerCost * cost_) - (now_ - entries_.back().time);
}

void Checkpoints::Thin() {
  constexpr size_t kFewest = 3;  // The start, the latest, and one between, whatever the budget.
  constexpr size_t kMost = 64;   // Each keeps a fork of every replayed process alive.
  // The gap that its loss would leave, against how far back that is.
  const auto worth = [&](size_t index) {
    const auto gap = static_cast<double>(entries_[index + 1].time - entries_[index - 1].time + 1);
    return gap / (gap + static_cast<double>(now_ - entries_[index + 1].time));
  };
  // The rest is for the present, and for the copies that a step back runs.
  static const uint64_t kMostProcesses = ReplayLimit::Processes().value() / 2;
  const auto is_over_budget = [&] {
    uint64_t processes = 0;
    for (const Entry& entry : entries_) processes += entry.checkpoint.process_count();
    return bytes() > budget_bytes_ || processes > kMostProcesses;
  };
  while (size() > kMost || (size() > kFewest && is_over_budget())) {
    size_t least = 1;
    for (size_t index = 2; index + 1 < size(); ++index) {
      if (worth(index) < worth(least)) least = index;
    }
    entries_.erase(entries_.begin() + static_cast<ptrdiff_t>(least));
  }
}

}  // namespace flakerec::debug
