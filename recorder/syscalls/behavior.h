#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

// The vocabulary of the syscall table. It is freestanding, so that the buffer can use it too.
namespace flakerec::syscalls {

using Arguments = std::array<uint64_t, 6>;

constexpr bool IsError(int64_t result) { return result < 0 && result > -4096; }

enum class Trait : uint8_t {
  // It may wait for another thread, so other threads run meanwhile.
  kMayBlock = 1 << 0,
  // Any signal ends it early, with EINTR or a short count. Under ptrace even ignored ones would.
  kCutShortBySignals = 1 << 1,
  // Nothing runs without it, so no container's filter refuses it.
  kEssential = 1 << 2,
  // Its outputs count when it fails too.
  kWritesOnFailure = 1 << 3,
  // Its outputs are futex words, whose addresses have a meaning and cannot be redirected.
  kWritesInPlace = 1 << 4,
  // The table does not know its outputs. Memory is compared before and after.
  kCompared = 1 << 5,
  // No other thread may run until it returns, however long it takes.
  kExclusive = 1 << 6,
  // Its outcome depends on which thread of the process makes it.
  kPerThread = 1 << 7,
};

// When the buffer may make the call without a stop.
enum class Buffered : uint8_t {
  kNever,
  kAlways,
  kWhenAlone,          // No other thread waits for its turn, or the buffer can switch to it.
  kWhenChanged,        // The futex no longer holds the value, so the call cannot block.
  kWhenReadable,       // Argument 0 has data, or cannot block.
  kWhenWritable,       // The destination takes all of it at once, and no process maps it.
  kWhenReady,          // A trial with a zero timeout finds something.
  kUnlessMapped,       // No process maps the file in argument 0.
  kUnlessOutput,       // It does not copy or close a descriptor for stdout or stderr.
  kUnlessRewriting,    // It truncates no mapped file, and opens neither stdout nor /proc.
  kWhenSmall,          // Too little data for a signal to cut it short.
  kTrackingMask,       // Always, and the buffer notes the new signal mask.
  kKeepingHandler,     // It only asks for a signal's handler, or leaves it the default.
  kUnlessHandingOver,  // The recorder may want to switch to the thread that it wakes.
  kDeferred,           // It changes plain memory, which the recorder can learn at the next stop.
};

// The file under recorder/record that has more to do than to copy outputs.
enum class Topic : uint8_t { kPlain, kDescriptors, kMemory, kSignals, kThreads, kDebugging };

enum class Arg : int8_t { kNone = -1 };

// Memory that an argument points to.
struct Region {
  enum class Shape : uint8_t {
    kNone,
    kFixed,     // `bytes` long.
    kArray,     // `count` items of `bytes` each.
    kByResult,  // As many items as the call returns, `count` at most.
    kByLength,  // As long as the socklen_t that `count` points to says, which is an output too.
    kVector,    // `count` iovecs, filled up to the result.
    kMessage,   // A msghdr.
    kMessages,  // `count` mmsghdrs.
    kFdSet,     // `count` bits.
    kPerPage,   // A byte for each page of `count` bytes.
    kTagged,    // A long, then `count` bytes.
  };
  Shape shape = Shape::kNone;
  Arg pointer = Arg::kNone;
  Arg count = Arg::kNone;
  uint16_t bytes = 0;
};

template <class Type>
constexpr Region Writes(Arg pointer) {
  return {Region::Shape::kFixed, pointer, Arg::kNone, sizeof(Type)};
}
constexpr Region WritesBytes(Arg pointer, uint16_t bytes) {
  return {Region::Shape::kFixed, pointer, Arg::kNone, bytes};
}
template <class Item>
constexpr Region WritesArray(Arg pointer, Arg count) {
  return {Region::Shape::kArray, pointer, count, sizeof(Item)};
}
template <class Item = char>
constexpr Region Fills(Arg pointer, Arg capacity) {
  return {Region::Shape::kByResult, pointer, capacity, sizeof(Item)};
}
constexpr Region WritesShape(Region::Shape shape, Arg pointer, Arg count = Arg::kNone) {
  return {shape, pointer, count, 1};
}

// The call puts data into the descriptor `destination`. With no `data`, it comes from `source`.
struct Sends {
  Arg destination = Arg::kNone;
  Region data{};
  Arg source = Arg::kNone;
};

// The argument that holds open flags, MSG_ flags or a timeout, for the rule in `buffered`.
struct Modifier {
  Arg argument = Arg::kNone;
};

// The call cannot be recorded. It fails as on a kernel that lacks it.
struct Refused {
  // What a test does about that.
  enum class Reaction : uint8_t {
    kFallsBack,
    kChangesIo,  // It does its I/O in another way, so its trace is not of a usual run.
    kFails,      // So where it can be, the thread is let go to make the call.
  };
  uint8_t error = 0;
  Reaction reaction = Reaction::kFallsBack;
};

struct Behavior {
  template <class... Parts>
  constexpr explicit Behavior(Parts... parts) {
    (Add(parts), ...);
  }

  constexpr bool Has(Trait trait) const { return (traits & static_cast<uint8_t>(trait)) != 0; }

  uint8_t traits = 0;
  Buffered buffered = Buffered::kNever;
  Topic topic = Topic::kPlain;
  Modifier modifier;
  Refused refused;
  Sends sends;
  std::array<Region, 4> outputs{};

 private:
  constexpr void Add(Trait trait) { traits |= static_cast<uint8_t>(trait); }
  constexpr void Add(Buffered value) { buffered = value; }
  constexpr void Add(Topic value) { topic = value; }
  constexpr void Add(Modifier value) { modifier = value; }
  constexpr void Add(Refused value) { refused = value; }
  constexpr void Add(Sends value) { sends = value; }
  constexpr void Add(Region region) {
    size_t free = 0;
    while (outputs[free].shape != Region::Shape::kNone) ++free;
    outputs[free] = region;
  }
};

constexpr uint64_t Value(const Arguments& arguments, Arg which) {
  return arguments[static_cast<size_t>(which)];
}

}  // namespace flakerec::syscalls
