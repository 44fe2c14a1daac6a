#pragma once

#include <map>
#include <memory>
#include <unordered_map>
#include <vector>

#include "recorder/debug/loaded_images.h"

namespace flakerec::history {

// What a function of the C or C++ library is for.
enum class Role : uint8_t {
  kNone,
  kAllocate,         // The size is its first argument,
  kAllocateAligned,  // its second,
  kAllocateArray,    // or their product.
  kAllocateUnseen,
  kReallocate,
  kFree,
  kLock,
  kUnlock,
  kWait,
  kNotify,
  kPost,
  kTake,
  kBarrier,
  kJoin,
  kDestroy,
  kSetUp,
  kThrow,
};

// The code in a process that is not the test's own business, by its symbols.
class KnownCode {
 public:
  explicit KnownCode(ReplayProcess& process) : process_(process) {}

  void NoteNewCode() { is_stale_ = true; }

  // Of the function that starts there.
  Role RoleAt(Address address);
  // Whether it belongs to the dynamic loader or to a sanitizer's runtime.
  bool IsHidden(Address address);

 private:
  struct File {
    std::unordered_map<uint64_t, Role> roles;
    std::map<uint64_t, uint64_t> hidden;  // Ends, by their starts.
  };

  static File Read(const ReplayFile& file);
  std::pair<const File*, uint64_t> Find(Address address);

  ReplayProcess& process_;
  std::vector<debug::LoadedImage> images_;
  std::map<std::shared_ptr<ReplayFile>, File> files_;
  bool is_stale_ = true;
};

}  // namespace flakerec::history
