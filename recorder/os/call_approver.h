#pragma once

#include <thread>

#include "recorder/os/descriptor.h"

namespace flakerec {

// Lets through every call that a seccomp listener is asked about, on a thread of its own.
class CallApprover {
 public:
  explicit CallApprover(Descriptor listener);
  CallApprover(const CallApprover&) = delete;
  CallApprover& operator=(const CallApprover&) = delete;
  // Waits until no process has the listener's filter.
  ~CallApprover() { thread_.join(); }

  bool is_needed() const;

 private:
  void Serve() const;

  Descriptor listener_;
  std::thread thread_;
};

}  // namespace flakerec
