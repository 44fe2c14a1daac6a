#include "recorder/schedule/situations.h"

#include "recorder/schedule/random.h"

namespace flakerec {

uint64_t Situations::Sight(ThreadId thread, const Step& step) const {
  const auto word = words_.find(step.access.range.start);
  if (word == words_.end()) return 0;
  const uint64_t write = Mix(word->second.write, word->second.writer == thread ? 1 : 0);
  return step.access.writes ? Mix(write, word->second.latest_read) : write;
}

SituationName Situations::NameOf(ThreadId thread, const Step& step) const {
  uint64_t name = Mix(Raw(step.place), Sight(thread, step));
  if (const auto sights = latest_sights_.find(thread); sights != latest_sights_.end()) {
    for (const uint64_t sight : sights->second) name = Mix(name, sight);
  }
  return SituationName{name};
}

void Situations::Take(ThreadId thread, const Step& step) {
  constexpr size_t kMost = 10'000;
  if (met_.size() < kMost) met_.insert(NameOf(thread, step));
  if (words_.size() > kMost) words_.clear();
  Word& word = words_[step.access.range.start];
  if (word.write != 0 && word.writer != thread && !step.access.is_lock) {
    auto& sights = latest_sights_[thread];
    sights = {Mix(Raw(step.place), word.write), sights.front()};
  }
  if (step.access.writes) {
    word = {thread, Raw(step.place), 0};
  } else if (word.writer != thread) {
    word.latest_read = Raw(step.place);
  }
}

}  // namespace flakerec
