#pragma once

#include <optional>
#include <span>
#include <variant>

#include "recorder/point/page_hashes.h"
#include "recorder/tracee/code_patches.h"
#include "recorder/tracee/memory.h"
#include "recorder/tracee/tracee.h"
#include "traces_schema/execution_point.h"

// The recording half of execution points. Two moments with equal registers and equal memory have
// the same future, so the state itself names the moment, and no counter is needed.
namespace flakerec {

struct SettledPlace {
  bool at_syscall = false;  // The next instruction is a syscall, which names the moment by itself.
  bool trapped = false;     // SIGTRAP was raised on the way.
};

// A search puts a jump over the first five bytes. A branch or a return into them then costs a trap,
// each time, so one long instruction is best.
bool SuitsSearch(const Memory& memory, Address address, bool may_be_short);

// A race that needs one switch most often needs it just before a store, or before a lock is taken.
struct RaceAim {
  AddressRange library_code;  // Plain stores in it guard only its own data, and are passed over.
  int stores_to_pass = 0;
  int most_steps = 60;  // Then it gives up, and takes any place.
};

// A loop's best instruction may be one at which it holds a lock, so that its rivals would never
// find the lock free. So this stops some `steps` on, at the first instruction that suits a search.
struct StrayAim {
  int steps = 0;
  bool may_search_slowly = false;  // For the sake of a stop just before an atomic instruction.
};

// Just before an atomic instruction, for a thread that has not run since its last event. Replay
// gets there after so few instructions that any search is quick.
struct LockAim {
  // Otherwise it takes the first on a word that is zero, as most locks are while they are free.
  std::optional<int> atomics_to_pass;
  int most_steps = 0;  // It stops there in any case.
};

using Aim = std::variant<std::monostate, RaceAim, StrayAim, LockAim>;

// Runs a thread that was stopped in the program's code a little further, to an instruction at which
// replay can search quickly.
SettledPlace SettleThread(Tracee& tracee, const Memory& memory, const CodePatches& patches,
                          const Aim& aim = {});

// Runs the thread until it is at `address`, or faults. Returns whether it got there.
bool RunToAddress(Tracee& tracee, const Memory& memory, Address address);

point::State CaptureState(Tracee& tracee, const Memory& memory, PageHashes& hashes,
                          std::span<const AddressRange> excluded);

}  // namespace flakerec
