#pragma once

#include <optional>
#include <vector>

#include "recorder/cause/code_facts.h"

// This folder looks through a History for what could have been otherwise, and that the failure
// depended on. A Slice tells the latter; each `Find...` function looks for one family of clues.
namespace flakerec::cause {

struct Clue {
  // With its steps. A and B are threads.
  enum class Kind {
    kLostUpdate,        // A loads, B stores, A stores what it has made of its load.
    kCheckThenAct,      // A loads, B stores, A loads or stores.
    kOverwritten,       // A stores, B stores, A loads.
    kLostStore,         // A stores, B stores before anyone has loaded, any thread loads.
    kLateStore,         // A loads, B stores.
    kEarlyStore,        // B stores, A loads.
    kSkippedStore,      // B stores, A loads and so makes no store, any thread loads what A left.
    kUnfinished,        // A sleeps, B's last step, A fails.
    kUseAfterFree,      // A free or destruction, and a use.
    kDoubleFree,        // Both.
    kLostWakeUp,        // A notification, and a wait.
    kWrongWaiter,       // A waits, a thread notifies, B wakes and waits again.
    kClosedDescriptor,  // The close, and the call.
    kEarlierCase,       // The store, and the load.
    kUnwritten,         // The load.
    kAddress,           // The allocation.
    // The return of a syscall. A clock may have two, and a failed call a signal before it.
    kFailedCall,
    kShortCall,
    kTimeout,
    kClock,
    kRandom,
    kListing,
    kData,
    kIdentity,
    kChild,
  };

  Kind kind{};
  // The distance from the failure, less for a pattern that is seldom harmless. The least is best.
  int doubt = 0;
  std::vector<StepIndex> steps;
  AddressRange data = {};
  bool is_race = false;  // No lock or atomic operation orders the accesses.
  std::optional<StepIndex> origin = std::nullopt;  // What allocated the data, or opened the file.
  std::optional<StepIndex> wait = std::nullopt;    // For a late store, A's last before it loaded.
  bool is_proven = false;  // A hunt has shown that the failure needs a switch between them.
};

}  // namespace flakerec::cause
