#pragma once

#include <map>
#include <optional>
#include <unordered_map>
#include <vector>

#include "recorder/cause/code_facts.h"

namespace flakerec::cause {

// What a thread would have done, had a branch gone the other way, as far as the code alone shows.
// `went_to` is where it did go.
class ControlFlow {
 public:
  explicit ControlFlow(CodeFacts& facts) : facts_(facts) {}

  // Whether it could then have left the function without coming to `target`.
  bool Decides(const arch::Operation& branch, Address went_to, Address target);
  // Whether it would have gone into a loop that does nothing but wait.
  bool EndsWait(const arch::Operation& branch, Address went_to);

 private:
  struct Node {
    std::vector<Address> successors;  // Within the function.
    bool leaves = false;
    bool calls = false;
    bool is_spin_hint = false;
    bool changes_memory = false;  // Other than by filling a slot of its frame.
    arch::RegisterSet reads = 0;
    arch::RegisterSet writes = 0;
  };

  const Node& NodeAt(Address address);
  bool FindsIdleLoop(Address at, Address exit, std::vector<Address>& path, int& budget);

  CodeFacts& facts_;
  std::unordered_map<uint64_t, Node> nodes_;
  std::map<std::pair<Address, Address>, bool> decisions_;
  std::map<std::pair<Address, Address>, bool> waits_;
};

}  // namespace flakerec::cause
