#pragma once

#include <map>
#include <optional>
#include <set>
#include <utility>
#include <vector>

#include "recorder/replay/process.h"
#include "traces_schema/address.h"

namespace flakerec::debug {

struct Watchpoint {
  enum class Kind { kWrite, kRead, kAccess };  // The CPU cannot tell the last two apart.
  AddressRange range;
  Kind kind = Kind::kWrite;
  bool operator==(const Watchpoint&) const = default;
};

std::vector<Bytes> WatchedValues(const Memory& memory, std::span<const Watchpoint> watchpoints);

// The faults on watched pages that were no hits.
struct NeedlessFaults {
  std::set<Address> instructions;
  uint64_t repeats = 0;  // Since the last one at a new instruction.
  uint64_t count = 0;
  uint64_t pause_at_count = 0;
};

// Watchpoints for a machine with no debug registers. Their pages are protected for as long as this
// lives, and each instruction that faults there is stepped.
class WatchedPages {
 public:
  WatchedPages(ReplayProcess& process, std::vector<Watchpoint> watchpoints);
  WatchedPages(const WatchedPages&) = delete;
  WatchedPages& operator=(const WatchedPages&) = delete;
  ~WatchedPages();

  // As ReplayProcess::Run. Like the CPU, it stops with SIGTRAP just after a watched access, though
  // not after a write that changes nothing.
  std::optional<Stop> Run(ResumeMode mode, std::optional<Nanoseconds> pause_at);
  std::optional<Watchpoint> TakeHit() { return std::exchange(hit_, std::nullopt); }
  // `faults` may be null.
  void CountNeedlessFaults(NeedlessFaults* faults) { needless_faults_ = faults; }
  // Faults in its copies count for the originals, so that a loop looks the same in every search.
  void NoteStub(const arch::SearchStub& stub) { stub_ = stub; }

 private:
  struct Protections {
    uint32_t own = 0;
    uint32_t guarded = 0;
  };

  void Protect(uint32_t Protections::*which);
  bool IsOurFault(const Stop& stop);
  bool TouchesPagesNext();
  // Whether it is time to pause.
  bool NoteNeedlessFault(Address instruction);
  std::optional<Stop> Step();

  ReplayProcess& process_;
  std::vector<Watchpoint> watchpoints_;
  std::map<Address, Protections> pages_;
  std::optional<Watchpoint> hit_;
  NeedlessFaults* needless_faults_ = nullptr;
  arch::SearchStub stub_;
};

}  // namespace flakerec::debug
