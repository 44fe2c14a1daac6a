#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "recorder/debug/trace_index.h"
#include "recorder/x86/operation.h"

// What the threads of one program did before it failed, instruction by instruction. This folder
// makes that from a replay:
//
//   retrace.h        Replays as far as the failure, and traces the last part
//   run_ahead.h      Lets threads go on from there, to see what they were about to do
//   Tracer           Runs a thread in a CodeCache, whose copies of the code write a log
//   HistoryBuilder   Turns that log, and the trace's events, into steps
namespace flakerec::history {

using StepIndex = uint32_t;
using ThreadIndex = uint16_t;
inline constexpr StepIndex kNoStep = ~StepIndex{0};

struct Step {
  enum class Kind : uint8_t {
    kOperation,  // `address` is that of its memory, or where a branch went, or a call's stack.
    kRun,        // The thread runs to the event in `address`.
    kLostTrack,  // Some of what the threads did before is unknown, stores too.
    // `index` is that of a Syscall.
    kSyscall,
    kSyscallReturn,
    kKernelWrite,
    kSpawn,  // The thread's first step. `index` is its parent.
    kSignal,
    kSignalReturn,
    kStaleValue,   // The recorder has split the next operation, which loaded before the switch.
    kHiddenWrite,  // By the loader, a sanitizer or the like.
    // The insides of the allocator and of POSIX threads are left out. These stand for them.
    kAllocate,
    kAllocateFilled,  // With no address, it is not known where.
    kFree,
    kLock,
    kUnlock,
    kWait,  // On a condition variable.
    kWoken,
    kNotify,
    kPost,  // To a semaphore or barrier.
    kPassed,
    kJoined,   // `address` is the other's thread pointer.
    kDestroy,  // Of a lock or condition variable.
    kLibraryReturn,
    kThrow,
  };

  Address address;
  uint32_t size = 0;
  uint32_t index = 0;
  uint32_t context = 0;
  uint32_t visit = 0;  // How often the thread has come to this instruction in this run.
  ThreadIndex thread = 0;
  Kind kind = Kind::kOperation;
  // Earlier steps have been dropped to save room, but no last store to any address, and no call.
  bool follows_gap = false;

  AddressRange range() const { return {address, size}; }
};

// A chain of calls. The outermost that is known has itself for a parent.
struct Context {
  uint32_t parent = 0;
  Address return_address;
};

// Or an instruction whose result the recorder supplied.
struct Syscall {
  uint64_t number = 0;
  std::array<uint64_t, 4> arguments{};
  std::optional<int64_t> result;
  std::array<uint64_t, 2> output{};  // The start of what the kernel wrote.
  arch::RegisterSet writes = arch::kResultRegister;
  Address code;
  debug::Place place;        // Just after it has returned, or if it never has, as it starts.
  bool is_internal = false;  // To the loader, the allocator, POSIX threads or a sanitizer.
};

struct Thread {
  ThreadId id{};
  Address thread_pointer;
};

struct History {
  std::vector<Step> steps;
  std::vector<arch::Operation> operations;
  std::vector<Context> contexts;
  std::vector<Syscall> syscalls;
  std::vector<Thread> threads;
  // The steps from here on never happened. They show what each thread was about to do.
  StepIndex end_of_replay = 0;
  bool is_whole = true;  // It starts with the program.

  // Null unless the step is an operation.
  const arch::Operation* OperationAt(StepIndex index) const {
    const Step& step = steps[index];
    return step.kind == Step::Kind::kOperation ? &operations[step.index] : nullptr;
  }
  bool Loads(StepIndex index) const { return OperationAt(index) && OperationAt(index)->loads; }
  bool Stores(StepIndex index) const { return Stores(steps[index]); }
  bool Stores(const Step& step) const {
    return step.kind == Step::Kind::kOperation
               ? operations[step.index].stores
               : step.kind == Step::Kind::kKernelWrite || step.kind == Step::Kind::kHiddenWrite;
  }
  ThreadId ThreadAt(StepIndex index) const { return threads[steps[index].thread].id; }

  // The step's own instruction, if it has one, and then an address within each call.
  std::vector<Address> CodeOfFrames(StepIndex index) const;
  // The latest step up to `index` that is of that thread and kind.
  std::optional<StepIndex> Latest(StepIndex index, ThreadIndex thread, Step::Kind kind) const;
  // Where a replay stands just before the step, or as near as can be named. Nothing if it never
  // happened.
  std::optional<debug::Place> PlaceOf(StepIndex index) const;
  // The last step that happened up to there.
  std::optional<StepIndex> StepAt(const debug::Place& place) const;
};

}  // namespace flakerec::history
