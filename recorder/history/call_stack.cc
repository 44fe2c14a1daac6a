#include "recorder/history/call_stack.h"

#include <utility>

#include "recorder/x86/abi.h"

namespace flakerec::history {

uint32_t ContextTable::NewRoot() {
  contexts_.push_back({static_cast<uint32_t>(contexts_.size()), Address()});
  return contexts_.back().parent;
}

uint32_t ContextTable::Callee(uint32_t caller, Address return_address) {
  // A recursion that branches has a chain for each call. The last ones then share their caller's.
  constexpr size_t kMostContexts = 1 << 22;
  const std::pair key(caller, return_address);
  if (const auto found = callees_.find(key); found != callees_.end()) return found->second;
  if (contexts_.size() >= kMostContexts) return caller;
  contexts_.push_back({caller, return_address});
  return callees_[key] = contexts_.size() - 1;
}

uint32_t ContextTable::LearnCaller(uint32_t root, Address return_address) {
  const uint32_t caller = NewRoot();
  contexts_[root] = {caller, return_address};
  return caller;
}

void CallStack::Call(uint64_t stack_pointer, Address return_address) {
  Jump(stack_pointer);
  frames_.push_back({table_->Callee(context(), return_address), stack_pointer});
}

void CallStack::TailCall(uint64_t stack_pointer, Address after_jump) {
  constexpr size_t kDeepest = 1000;  // A loop may be made of such calls.
  if (frames_.size() < kDeepest)
    frames_.push_back({table_->Callee(context(), after_jump),
                       stack_pointer + arch::ReturnAddressSlot(Address()).size});
}

void CallStack::Jump(uint64_t stack_pointer) {
  while (frames_.size() > 1 && frames_.back().callers_stack <= stack_pointer) frames_.pop_back();
}

void CallStack::Return(uint64_t stack_pointer) {
  Jump(stack_pointer);
  has_left_root_ = frames_.size() == 1;
  Jump(stack_pointer + arch::ReturnAddressSlot(Address()).size);
}

void CallStack::Arrive(Address address) {
  if (std::exchange(has_left_root_, false))
    frames_.back().context = table_->LearnCaller(context(), address);
}

}  // namespace flakerec::history
