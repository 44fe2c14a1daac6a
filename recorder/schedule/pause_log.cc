#include "recorder/schedule/pause_log.h"

#include <algorithm>
#include <tuple>

namespace flakerec {
namespace {

using Deed = PauseLog::Deed;

constexpr size_t kMaxPauses = 16;
constexpr size_t kMaxOwnDeeds = 24;
constexpr size_t kMaxOthersDeeds = 512;
constexpr size_t kMaxConflicts = 3;

const Deed* FirstConflict(const std::vector<Deed>& deeds, const MemoryAccess& access) {
  const auto found = std::ranges::find_if(
      deeds, [&](const Deed& deed) { return deed.access.ConflictsWith(access); });
  return found == deeds.end() ? nullptr : &*found;
}

bool HasAlike(const std::vector<Deed>& deeds, const MemoryAccess& access) {
  return std::ranges::any_of(deeds, [&](const Deed& deed) {
    return deed.access.range == access.range && deed.access.writes == access.writes;
  });
}

Manifest::Access Describe(const Deed& deed) {
  return {static_cast<uint64_t>(Raw(deed.thread)),
          deed.event ? std::optional(Raw(*deed.event)) : std::nullopt,
          deed.access.instruction.value(), deed.access.writes};
}

}  // namespace

void PauseLog::Begin(const Deed& next, EventNumber event, Nanoseconds now) {
  if (pauses_.size() == kMaxPauses) {
    // One that still lasts may be the one that matters.
    const auto over =
        std::ranges::find_if(pauses_, [](const Pause& p) { return p.end.has_value(); });
    pauses_.erase(over == pauses_.end() ? pauses_.end() - 1 : over);
  }
  const std::deque<Deed>& latest = latest_[next.thread];
  pauses_.push_back({next.thread,
                     event,
                     now,
                     std::nullopt,
                     {latest.begin(), latest.end()},
                     {next},
                     {},
                     std::nullopt});
}

void PauseLog::End(ThreadId thread, Nanoseconds now) {
  for (Pause& pause : pauses_) {
    if (pause.thread == thread && !pause.end) pause.end = now;
  }
}

void PauseLog::NoteDeed(const Deed& deed) {
  std::deque<Deed>& latest = latest_[deed.thread];
  latest.push_front(deed);
  if (latest.size() > kMaxOwnDeeds) latest.pop_back();
  for (Pause& pause : pauses_) {
    if (pause.thread == deed.thread) {
      if (pause.after.size() < kMaxOwnDeeds) pause.after.push_back(deed);
    } else if (!pause.end && !HasAlike(pause.meanwhile, deed.access) &&
               (pause.meanwhile.size() < kMaxOthersDeeds ||
                IsNewWitness(deed.thread, deed.access))) {
      pause.meanwhile.push_back(deed);
    }
  }
}

void PauseLog::NoteSleepEnd(ThreadId sleeper, EventNumber entry) {
  for (Pause& pause : pauses_) {
    if (!pause.end && pause.thread != sleeper)
      pause.outlasted = {static_cast<uint64_t>(Raw(sleeper)), Raw(entry)};
  }
}

bool PauseLog::IsNewWitness(ThreadId thread, const MemoryAccess& access) const {
  return std::ranges::any_of(pauses_, [&](const Pause& pause) {
    return !pause.end && pause.thread != thread &&
           (FirstConflict(pause.after, access) != nullptr ||
            FirstConflict(pause.before, access) != nullptr) &&
           !HasAlike(pause.meanwhile, access);
  });
}

// Most telling is data, not a lock, that the thread uses on both sides of the pause. Next is what
// it was about to touch.
std::vector<Manifest::Conflict> PauseLog::Conflicts(const Pause& pause) {
  using Rank = std::tuple<bool, bool, bool, bool, ptrdiff_t>;
  std::vector<std::pair<Rank, Manifest::Conflict>> ranked;
  for (const Deed& other : pause.meanwhile) {
    const Deed* before = FirstConflict(pause.before, other.access);
    const Deed* after = FirstConflict(pause.after, other.access);
    if (before == nullptr && after == nullptr) continue;
    const ptrdiff_t distance =
        after != nullptr ? after - pause.after.data() : before - pause.before.data();
    const auto describe = [](const Deed* deed) {
      return deed != nullptr ? std::optional(Describe(*deed)) : std::nullopt;
    };
    ranked.emplace_back(
        Rank{!other.access.is_lock, before != nullptr && after != nullptr, after != nullptr,
             after != nullptr && distance == 0 && other.access.writes, -distance},
        Manifest::Conflict{other.access.range.start.value(), other.access.range.size,
                           other.access.is_lock, describe(before), Describe(other),
                           describe(after)});
  }
  std::ranges::stable_sort(ranked, std::greater(), [](const auto& entry) { return entry.first; });
  std::vector<Manifest::Conflict> conflicts;
  for (const auto& [rank, conflict] : ranked) {
    const bool adds_nothing =
        std::ranges::count(conflicts, conflict.address, &Manifest::Conflict::address) != 0 ||
        (conflict.is_lock && !conflicts.empty() && !conflicts.front().is_lock);
    if (!adds_nothing && conflicts.size() < kMaxConflicts) conflicts.push_back(conflict);
  }
  return conflicts;
}

std::vector<Manifest::Pause> PauseLog::Report(Nanoseconds now) const {
  std::vector<Manifest::Pause> pauses;
  pauses.reserve(pauses_.size());
  for (const Pause& pause : pauses_) {
    pauses.push_back({static_cast<uint64_t>(Raw(pause.thread)), Raw(pause.event),
                      static_cast<uint64_t>((pause.end.value_or(now) - pause.start) / kMicrosecond),
                      pause.outlasted, Conflicts(pause)});
  }
  return pauses;
}

}  // namespace flakerec
