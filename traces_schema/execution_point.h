#pragma once

#include <cstdint>
#include <variant>
#include <vector>

#include "traces_schema/address.h"
#include "traces_schema/effect.h"
#include "traces_schema/registers.h"

namespace flakerec {

struct PageHash {
  Address page;
  uint64_t hash = 0;
  // A weak checksum that generated code can compute.
  uint64_t sum = 0;
  bool operator==(const PageHash&) const = default;
};

// The hashes of a process's writable pages, as a change to its previous digest.
struct MemoryDigest {
  std::vector<PageHash> changed;
  std::vector<Address> dropped;
  bool operator==(const MemoryDigest&) const = default;
};

struct PageContents {
  Address page;
  Bytes bytes;
  bool operator==(const PageContents&) const = default;
};

// The ways to name a moment in a thread's run, cheapest first.
namespace point {

// The thread has run no instruction since its previous event.
struct Unmoved {
  bool operator==(const Unmoved&) const = default;
};

// The thread is about to make its next syscall that is not in the buffer.
struct BeforeSyscall {
  Registers registers;
  bool operator==(const BeforeSyscall&) const = default;
};

// The last buffered syscall has just returned.
struct AfterBufferedCall {
  bool operator==(const AfterBufferedCall&) const = default;
};

// The first moment with these registers and this memory.
struct State {
  Registers registers;
  VectorRegisters vector_registers;
  // The first bytes at rip. Generated code may have others there until just before this moment.
  Bytes code;
  MemoryDigest memory;
  // The pages most likely to tell this moment from its neighbours.
  std::vector<PageContents> samples;
  // What tells the moment from earlier ones. `memory` is used only in the first case.
  enum class Basis : uint8_t {
    kAllMemory,
    kEndlessLoop,  // The thread spins without effect on `samples`, and touches nothing else.
    kSamples,      // The recorder saw every earlier visit, and `samples` or the registers differed.
  };
  Basis basis = Basis::kAllMemory;
  bool operator==(const State&) const = default;
};

// The thread has just retired its `count`th conditional branch since its previous event, and has
// made no buffered call on the way.
struct Branches {
  uint64_t count = 0;
  Registers registers;
  bool operator==(const Branches&) const = default;
};

}  // namespace point

using ExecutionPoint = std::variant<point::Unmoved, point::BeforeSyscall, point::AfterBufferedCall,
                                    point::State, point::Branches>;

}  // namespace flakerec
