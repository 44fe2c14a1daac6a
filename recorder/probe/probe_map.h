#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "recorder/probe/code_file.h"
#include "traces_schema/address.h"
#include "traces_schema/ids.h"

namespace flakerec {

// An instruction that is worth a breakpoint under --chaos.
struct Probe {
  enum class Kind : uint8_t {
    kAccess,
    kOwnFrame,  // An access that matters only if another thread has a pointer into the frame.
    kFree,      // The start of `free`.
    kCall,      // These two lead to more code.
    kIndirect,
  };

  size_t index = 0;
  uint64_t name = 0;  // The same in every run.
  Kind kind = Kind::kAccess;
  arch::Instruction instruction;
  Bytes code;
  bool is_system = false;
  bool is_enabled = true;

  Address address() const { return instruction.address; }
};

// A private mapping of a file.
struct FileWindow {
  AddressRange range;
  uint64_t offset = 0;
  int descriptor = -1;
  std::string path;
};

// The probes of one address space. Code is decoded just before it first runs: each call and
// indirect jump is itself a probe, at which the recorder explores the target.
class ProbeMap {
 public:
  using Locator = std::function<std::optional<FileWindow>(Address)>;
  using Filter = std::function<bool(uint64_t name)>;

  // No access gets a probe for which `skips` is true.
  ProbeMap(Locator locate, Filter skips) : locate_(std::move(locate)), skips_(std::move(skips)) {}

  // `start` is known to be an instruction. Returns whether it was new.
  bool Explore(ThreadId thread, Address start, bool is_indirect = false);
  // Explores the function that `word` would return to, if it could be a return address.
  void ExploreCaller(ThreadId thread, Address word, bool frame_is_shared);

  // In place of exploring: a probe on one instruction that an earlier run has found.
  void AddKnown(ThreadId thread, Address address);
  // What a file's probes are named from, by adding their offsets.
  static uint64_t NameOfFile(const std::string& path);

  struct Data {
    bool is_writable = false;
    bool is_system = false;
  };
  // Nothing for memory that maps no file.
  std::optional<Data> DataAt(ThreadId thread, Address address);

  bool Knows(AddressRange range) const;
  // Drops all that is known of the mappings that `range` touches.
  void Forget(AddressRange range);

  const Probe* At(Address address) const;
  const std::deque<Probe>& all() const { return probes_; }
  // The probes that have been added, enabled or disabled since the last call.
  std::vector<size_t> TakeChanged() { return std::exchange(changed_, {}); }

 private:
  struct Mapping {
    FileWindow window;
    Data data;
    bool is_loader = false;
    uint64_t name = 0;
    std::unique_ptr<CodeFile> code;  // Null unless it is executable, and cannot be written.

    Address AddressOf(uint64_t offset) const {
      return window.range.start + (offset - window.offset);
    }
    uint64_t OffsetOf(Address address) const {
      return window.offset + (address - window.range.start);
    }
  };

  Mapping* MappingAt(ThreadId thread, Address address);
  Mapping* CodeAt(ThreadId thread, Address address);
  static std::optional<Probe::Kind> KindOf(Mapping& mapping, const arch::Instruction& instruction,
                                           bool wants_plain_accesses);
  void Add(Mapping& mapping, arch::Instruction instruction, Probe::Kind kind);
  void Drop(AddressRange range);

  Locator locate_;
  Filter skips_;
  std::map<Address, Mapping> mappings_;
  std::deque<Probe> probes_;
  std::map<Address, size_t> by_address_;
  std::vector<size_t> changed_;
};

}  // namespace flakerec
