#include "recorder/cause/wanted_memory.h"

#include <bit>

namespace flakerec::cause {

void WantedMemory::Add(Address start, const Want& want, StepIndex reader) {
  constexpr size_t kMostWords = 1 << 20;  // A result that needs more has no one cause in them.
  for (uint64_t left = want.bytes; left != 0 && words_.size() < kMostWords;) {
    const uint64_t first = start.value() + std::countr_zero(left);
    const auto [found, is_new] = words_.try_emplace(first / 8 * 8);
    if (is_new) ++CountNear(first);
    Word& word = found->second;
    uint8_t bytes = 0;
    for (; left != 0 && (start.value() + std::countr_zero(left)) / 8 == first / 8;
         left &= left - 1) {
      const uint64_t byte = (start.value() + std::countr_zero(left)) % 8;
      word.distances[byte] = (word.bytes >> byte & 1) != 0
                                 ? std::min(word.distances[byte], want.distance)
                                 : want.distance;
      bytes |= 1 << byte;
    }
    word.bytes |= bytes;
    word.is_hashed |= want.is_hashed;
    if (want.distance > word.readers_distance) continue;
    // Vector code reads past the end of what it needs.
    word.reader = std::popcount(want.bytes) <= 8 ? reader : kNoStep;
    word.readers_bytes = bytes;
    word.readers_distance = want.distance;
  }
}

void WantedMemory::TakeEach(AddressRange range, const auto& on_word) {
  const uint64_t start = range.start.value();
  if (range.size <= 8 && CountNear(start) == 0 && CountNear(start + range.size - 1) == 0) return;
  for (auto at = words_.lower_bound(start / 8 * 8);
       at != words_.end() && at->first < start + range.size;) {
    auto& [address, word] = *at;
    uint8_t bytes = 0;
    for (int byte = 0; byte < 8; ++byte)
      bytes |= range.Contains(Address(address + byte)) ? 1 << byte : 0;
    on_word(Address(address), word, bytes & word.bytes);
    word.bytes &= ~bytes;
    if (word.bytes == 0) --CountNear(address);
    at = word.bytes == 0 ? words_.erase(at) : std::next(at);
  }
}

Want WantedMemory::Take(AddressRange range) {
  Want want;
  TakeEach(range, [&](Address address, const Word& word, uint8_t bytes) {
    for (int byte = 0; byte < 8; ++byte) {
      if ((bytes >> byte & 1) != 0)
        want.Merge({word.distances[byte], word.is_hashed,
                    uint64_t{1} << (address + byte - range.start) % 64});
    }
  });
  return want;
}

Want WantedMemory::Move(AddressRange range, Address source, StepIndex reader) {
  std::vector<std::pair<Address, Want>> moved;
  TakeEach(range, [&](Address address, const Word& word, uint8_t bytes) {
    Want want{kUnrelated, word.is_hashed, bytes};
    for (int byte = 0; byte < 8; ++byte) {
      if ((bytes >> byte & 1) != 0) want.distance = std::min(want.distance, word.distances[byte]);
    }
    moved.emplace_back(source + (address - range.start), want);
  });
  Want all;
  for (const auto& [address, want] : moved) {
    Add(address, want, reader);
    all.Merge(want);
  }
  return all;
}

void WantedMemory::TakeUnwritten(AddressRange range,
                                 const std::function<void(StepIndex, Distance)>& on_load) {
  TakeEach(range, [&](Address /*address*/, const Word& word, uint8_t bytes) {
    if (word.reader != kNoStep && (word.readers_bytes & ~bytes) == 0)
      on_load(word.reader, word.readers_distance);
  });
}

Distance WantedMemory::Least() const {
  Distance least = kUnrelated;
  for (const auto& [address, word] : words_) least = std::min(least, word.readers_distance);
  return least;
}

}  // namespace flakerec::cause
