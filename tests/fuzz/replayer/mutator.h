#pragma once

#include <cstdint>
#include <random>
#include <string>
#include <utility>

#include "tests/fuzz/replayer/specimen.h"

namespace flakerec::fuzz {

// Changes a capture within the schema, so that the change gets past the readers.
class Mutator {
 public:
  // The code that it adds has `bait_path` in a register, for any call that it may bring about.
  Mutator(uint64_t seed, std::string bait_path) : random_(seed), bait_path_(std::move(bait_path)) {}

  void Mutate(Specimen& specimen);

  // From 0 up to but not including `count`.
  uint64_t Below(uint64_t count) { return random_() % count; }

 private:
  template <class List>
  auto& Pick(List& list) {
    return list[Below(std::size(list))];
  }

  // Changes one thing somewhere within `value`.
  template <class Value>
  void Change(Value& value);
  void Change(Address& address);
  void Change(Bytes& bytes);
  void Change(std::string& text);
  template <class Element>
  void Change(std::vector<Element>& list);
  template <class Element, size_t kLength>
  void Change(std::array<Element, kLength>& list);
  template <class Value>
  void Change(std::optional<Value>& value);
  template <class... Kinds>
  void Change(std::variant<Kinds...>& value);

  uint64_t NumberLike(uint64_t number);
  size_t PickEvent(const std::vector<Event>& events);
  void Rearrange(std::vector<Event>& events);
  void AddStrangeCode(std::vector<Event>& events);
  void ChangeStoredFile(Specimen& specimen);

  std::mt19937_64 random_;
  std::string bait_path_;
  std::vector<uint64_t> replaced_numbers_ = {0};  // Real ids, sizes and addresses, to use again.
};

}  // namespace flakerec::fuzz
