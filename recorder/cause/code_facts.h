#pragma once

#include <algorithm>

#include "recorder/history/history.h"

namespace flakerec::cause {

using history::History;
using history::kNoStep;
using history::Step;
using history::StepIndex;
using history::ThreadIndex;

// What the symbols and the debug information say of the program's code.
class CodeFacts {
 public:
  enum class Owner : uint8_t {
    kUser,
    kLibrary,
    kCLibrary,
    kFramework,
    kRuntime,  // Of OpenMP or the like, whose own accesses only synchronise.
  };

  struct Facts {
    Owner owner = Owner::kLibrary;  // Of the innermost function, which may be inlined.
    bool is_within_users = false;   // Any of those functions is.
    bool is_atomic = false;         // Atomic loads and stores are plain instructions.
    bool is_lock_or_count = false;
    bool waits = false;  // It is in a function that returns once a condition holds.
  };

  virtual ~CodeFacts() = default;

  virtual const Facts& Of(Address code) = 0;
  // Without the recorder's patches.
  virtual Bytes Read(AddressRange range) = 0;

  // The framework keeps results of its own, and takes inputs for itself.
  bool IsTestsOwn(const History& history, StepIndex step) {
    for (const Address code : history.CodeOfFrames(step)) {
      if (Of(code).owner == Owner::kFramework) return false;
      if (Of(code).is_within_users) return true;
    }
    return false;
  }

  bool AnyFrame(const History& history, StepIndex step, bool Facts::*fact, size_t most = SIZE_MAX) {
    std::vector<Address> frames = history.CodeOfFrames(step);
    frames.resize(std::min(frames.size(), most));
    return std::ranges::any_of(frames, [&](Address code) { return Of(code).*fact; });
  }
};

}  // namespace flakerec::cause
