#pragma once

#include <cstddef>
#include <cstdint>

#include "traces_schema/ids.h"

// The starts of glibc's locks in a test's memory. Its ABI fixes them.
namespace flakerec::glibc {

struct Mutex {
  uint32_t lock;
  uint32_t count;
  ThreadId owner;
  uint32_t users;
};

struct MutexWithKind {
  Mutex mutex;
  uint32_t kind;
};

inline constexpr uint64_t kMutexOwnerOffset = offsetof(Mutex, owner);
inline constexpr uint64_t kRwlockWriterOffset = 24;

}  // namespace flakerec::glibc
