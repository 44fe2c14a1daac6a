#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "recorder/tracee/memory.h"
#include "traces_schema/address.h"
#include "traces_schema/effect.h"

namespace flakerec {

// A stub starts with a jump into the buffer. From this offset on it is a copy of the code that the
// patch covers, starting with the `syscall` instruction or a trap, and then a jump back. A stub
// that needs more room for its jump is entered ahead of its address.
inline constexpr uint64_t kStubCopyOffset = 14;
inline constexpr uint64_t kStubSlotSize = 64;

// The recorder's changes to the code of one address space. Recorder and replayer each keep one, to
// translate between the addresses that the program knows and the ones where it really runs.
class CodePatches {
 public:
  // A patch whose replacement is its original undoes the one at that address.
  void Add(const effect::PatchCode& patch);
  // The mappings in `range` have changed. Drops the patches that went with them, and returns where
  // those were.
  std::vector<Address> Recheck(AddressRange range, const Memory& memory);

  const effect::PatchCode* Covering(Address address) const;
  std::vector<effect::PatchCode> All() const;
  bool Overlaps(AddressRange range) const;
  // A syscall's stub, or a trapped instruction's.
  bool IsInStub(Address address) const;
  bool HasStubIn(AddressRange range) const;
  // As they are now, for as long as the result lives.
  std::shared_ptr<const CodePatches> Snapshot();
  bool has_syscall_stubs() const { return !stubs_.empty(); }

  // Where to run so as to continue at `address`, which may be under a jump to a stub.
  Address RunningAddress(Address address) const;

  // The program's address for one in a syscall stub. The stub's start counts as the `syscall`.
  std::optional<Address> ProgramAddress(Address address) const;

  // For an address in a stub up to its `syscall`, the instruction that the stub stands for.
  std::optional<Address> SiteAhead(Address address) const;

  // The patch that starts at `site`, if it traps the turns of a spin loop.
  const effect::PatchCode* SpinAt(Address site) const;
  // For a thread at such a site: where it goes on after the trap. Nothing if it would not trap.
  std::optional<Address> AfterSpin(const Registers& registers) const;
  // Whether a thread is at such a site, and about to leave the loop.
  bool IsLeavingSpin(const Registers& registers) const {
    return SpinAt(registers.ip()) != nullptr && !AfterSpin(registers);
  }

  // For a site with a counted probe: the copy of its instruction, which runs once the visit has
  // been counted. To the program the two are one step, so no event has a thread in between.
  std::optional<Address> AfterProbe(Address site) const;

 private:
  struct Stub {
    Address site;
    Address copy;
    uint64_t copied_size;
  };

  std::map<Address, effect::PatchCode> patches_;
  // These outlive their patches, as a thread may still be in one. By where they are entered.
  std::map<Address, Stub> stubs_;
  std::vector<Address> other_stubs_;
  std::shared_ptr<const CodePatches> snapshot_;  // Null after a change.
};

}  // namespace flakerec
