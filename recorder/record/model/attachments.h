#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "traces_schema/execution_point.h"

namespace flakerec {

// State that one file keeps for each thread, address space or recording. The file declares a struct
// in its unnamed namespace, where no other can name it, and reaches it as `task.state<Struct>()`.
// It is default-constructed at its first use and dies with its owner. A fork does not copy it.
class Attachments {
 public:
  Attachments() = default;
  Attachments(const Attachments&) = delete;
  Attachments& operator=(const Attachments&) = delete;
  ~Attachments() = default;

  template <class State>
  State& state() {
    return const_cast<State&>(std::as_const(*this).state<State>());
  }

  template <class State>
  const State& state() const {
    static const size_t kSlot = slot_count_++;
    if (kSlot >= states_.size()) states_.resize(slot_count_);
    if (!states_[kSlot]) states_[kSlot] = std::make_shared<State>();
    return *static_cast<const State*>(states_[kSlot].get());
  }

 private:
  static inline size_t slot_count_ = 0;
  mutable std::vector<std::shared_ptr<void>> states_;
};

}  // namespace flakerec
