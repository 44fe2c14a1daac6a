#pragma once

#include <unordered_map>
#include <vector>

#include "recorder/history/history.h"

namespace flakerec::history {

// Gives each chain of calls one number.
class ContextTable {
 public:
  explicit ContextTable(std::vector<Context>& contexts) : contexts_(contexts) {}

  uint32_t NewRoot();
  uint32_t Callee(uint32_t caller, Address return_address);
  // For a root that has returned: its caller, which is a root now.
  uint32_t LearnCaller(uint32_t root, Address return_address);

 private:
  struct Hash {
    size_t operator()(const std::pair<uint32_t, Address>& key) const {
      return key.first * 0x9e3779b97f4a7c15 ^ key.second.value();
    }
  };

  std::vector<Context>& contexts_;
  std::unordered_map<std::pair<uint32_t, Address>, uint32_t, Hash> callees_;
};

// The calls that one thread has under way. They are matched by the stack pointer, since exceptions
// and `longjmp` leave functions with no return.
class CallStack {
 public:
  explicit CallStack(ContextTable& table)
      : table_(&table), frames_{{table.NewRoot(), UINT64_MAX}} {}

  uint32_t context() const { return frames_.back().context; }
  size_t depth() const { return frames_.size(); }

  // Each takes the stack pointer from before the instruction.
  void Call(uint64_t stack_pointer, Address return_address);
  void Jump(uint64_t stack_pointer);
  // Keeps the function that jumps among the frames.
  void TailCall(uint64_t stack_pointer, Address after_jump);
  void Return(uint64_t stack_pointer);
  // After any of them.
  void Arrive(Address address);

 private:
  struct Frame {
    uint32_t context;
    uint64_t callers_stack;
  };

  ContextTable* table_;
  std::vector<Frame> frames_;
  bool has_left_root_ = false;
};

}  // namespace flakerec::history
