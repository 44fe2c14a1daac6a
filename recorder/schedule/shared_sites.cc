#include "recorder/schedule/shared_sites.h"

#include <algorithm>

namespace flakerec {

bool SharedSites::Precedes(const Visit& visit, ThreadId thread) const {
  if (visit.thread == thread) return true;
  const auto clock = clocks_.find(thread);
  if (clock == clocks_.end()) return false;
  const auto heard = clock->second.find(visit.thread);
  return heard != clock->second.end() && visit.time < heard->second;
}

void SharedSites::NoteOrder(ThreadId earlier, ThreadId later) {
  constexpr size_t kMostThreads = 512;  // Forgetting an order only makes more sites race.
  if (clocks_.size() > kMostThreads) clocks_.clear();
  auto& clock = clocks_[later];
  for (const auto& [thread, time] : clocks_[earlier]) clock[thread] = std::max(clock[thread], time);
  clock[earlier] = ++time_;
}

bool SharedSites::Note(ThreadId thread, SiteName site, const MemoryAccess& access) {
  constexpr uint64_t kWord = 8;
  constexpr size_t kMaxWords = 1 << 17;
  constexpr size_t kMaxVisits = 8;
  if (words_.size() > kMaxWords) words_.clear();
  if (const auto next = descriptors_.upper_bound(access.range.start);
      access.is_lock && next != descriptors_.begin()) {
    const auto [joined, descriptor] = std::prev(next)->second;
    if (descriptor.Contains(access.range.start)) {
      NoteOrder(joined, thread);
      descriptors_.erase(descriptor.start);
    }
  }
  bool races = false;
  const uint64_t start = access.range.start.value();
  const uint64_t end = start + std::min<uint64_t>(access.range.size, 64 * kWord);
  for (uint64_t word = start / kWord; word * kWord < end && word < UINT64_MAX / kWord; ++word) {
    const uint64_t first = std::max(start, word * kWord) - word * kWord;
    const uint64_t last = std::min(end - word * kWord, kWord);
    const Visit visit{thread,
                      site,
                      time_,
                      access.mutexes_held,
                      static_cast<uint8_t>((1U << last) - (1U << first)),
                      access.writes};
    std::vector<Visit>& visits = words_[word];
    for (const Visit& earlier : visits) {
      if ((earlier.bytes & visit.bytes) != 0 && (earlier.writes || visit.writes) &&
          !Precedes(earlier, thread)) {
        const bool is_guarded = (earlier.mutexes_held & visit.mutexes_held) != 0;
        (is_guarded ? guarded_ : racing_).insert({earlier.site, site});
        if (!is_guarded)
          races_.insert({std::min(earlier.site, site), std::max(earlier.site, site)});
        races |= !is_guarded;
      }
    }
    std::erase_if(visits, [&](const Visit& earlier) {
      return earlier.site == site && earlier.thread == thread && earlier.bytes == visit.bytes;
    });
    if (visits.size() == kMaxVisits) visits.erase(visits.begin());
    visits.push_back(visit);
    // Whoever gets this memory next has nothing to do with its users so far.
    if (access.frees) words_.erase(word);
  }
  return races;
}

}  // namespace flakerec
