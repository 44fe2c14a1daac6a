#include "recorder/point/find_point.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <stdexcept>

#include "recorder/os/hex.h"
#include "recorder/point/code_guard.h"
#include "recorder/point/search_target.h"
#include "recorder/point/stepping.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/x86/kernel_abi.h"
#include "recorder/x86/patch_stubs.h"
#include "recorder/x86/search_stub.h"

namespace flakerec {
namespace {

using Outcome = SearchResult::Outcome;
using Level = CodeGuard::Level;

constexpr uint64_t kSiteSize = arch::kJumpSize + arch::kMaxInstructionSize - 1;
// After this many faults elsewhere on the code's page, it is taken to hold data too. It is opened
// first to reads and then to writes.
constexpr int kMaxUnrelatedReads = 64;
constexpr int kMaxUnrelatedWrites = 2000;

// A breakpoint in place of the jump would cost a stop for every turn of the loop.
class Search {
 public:
  Search(SearchHost& host, SearchGoal& target, bool counts_visits)
      : host_(host),
        target_(target),
        counts_visits_(counts_visits),
        site_(target.site()),
        guard_(host, {site_, arch::kJumpSize}) {}

  SearchResult Run() {
    MapStub();
    std::optional<SearchResult> result = LeavePatchArea();
    if (guard_.IsWritable()) guard_.Set(Level::kNoExecution);
    while (!result) {
      if (guard_.level() != Level::kNoExecution) Arm();
      const std::optional<Stop> stop = host_.Run(ResumeMode::kSkippingSyscalls);
      result = stop && host_.is_paused() ? Pause() : Examine(stop);
      if (!result && target_.stuck()) result = {Outcome::kEndless};
    }
    Disarm();
    guard_.Set(Level::kOpen);
    host_.Call(SYS_munmap, {entry_.PageStart().value(), arch::kSearchStubRoom});
    return *result;
  }

 private:
  void MapStub() {
    for (const Address entry : arch::SearchStubEntries(site_)) {
      const uint64_t page = entry.PageStart().value();
      const auto result = static_cast<uint64_t>(host_.Call(
          SYS_mmap, {page, arch::kSearchStubRoom, PROT_READ | PROT_EXEC,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, ~uint64_t{0}, 0}));
      entry_ = entry;
      if (result == page) return;
    }
    throw std::runtime_error("no free address is within reach of the code at " + Hex(site_));
  }

  void Arm() {
    if (!armed_) {
      Bytes code = host_.memory().Read({site_, kSiteSize});
      // Other code is there for now, and the site may be in the middle of one of its instructions.
      if (code.size() < target_.code().size() ||
          !std::equal(target_.code().begin(), target_.code().end(), code.begin())) {
        return guard_.Set(Level::kNoWrites);
      }
      if (code != site_code_) built_revision_ = -1;
      site_code_ = std::move(code);
      const Bytes jump = arch::JumpCode(site_, entry_);
      host_.WriteCode(site_, std::span(jump).first(PatchSize()));
      armed_ = true;
    }
    if (built_revision_ != target_.revision()) {
      // Tests may have been added ahead of the copy that the thread is about to run.
      const auto original = OriginalOf(ip());
      stub_ = arch::BuildSearchStub(site_, site_code_, entry_, target_.Conditions(),
                                    Address(preload::kScratchAddress), counts_visits_);
      host_.memory().Write(entry_, stub_.code);
      host_.NoteStub(stub_);
      built_revision_ = target_.revision();
      if (original) SetIp(CopyOf(*original).value());
    }
    guard_.Set(unrelated_faults_ < kMaxUnrelatedReads    ? Level::kNoAccess
               : unrelated_faults_ < kMaxUnrelatedWrites ? Level::kNoWrites
                                                         : Level::kOpen);
  }

  void Disarm() {
    if (armed_) host_.WriteCode(site_, std::span(site_code_).first(PatchSize()));
    armed_ = false;
  }

  size_t PatchSize() const { return std::min(arch::kJumpSize, site_code_.size()); }
  bool IsUnderPatch(Address address) const { return address - site_ - 1 < arch::kJumpSize - 1; }

  Address ip() { return host_.tracee().registers().ip(); }
  void SetIp(Address address) { host_.tracee().set_ip(address); }

  std::optional<Address> CopyOf(Address original) const {
    for (const arch::SearchStub::Copy& copy : stub_.copies) {
      if (copy.original == original) return copy.moved;
    }
    return std::nullopt;
  }
  std::optional<Address> OriginalOf(Address moved) const {
    for (const arch::SearchStub::Copy& copy : stub_.copies) {
      if (copy.moved == moved) return copy.original;
    }
    return std::nullopt;
  }

  bool Matches() {
    Overlay overlay{guard_.Views(), site_code_};
    overlay.bytes.resize(armed_ ? PatchSize() : 0);
    return target_.Matches(host_.tracee().registers(), host_.tracee(), host_.memory(), overlay);
  }

  // Runs one instruction of the program's own code, with nothing in its way.
  std::optional<SearchResult> StepUnpatched() {
    Disarm();
    guard_.Set(Level::kOpen);
    const Address start = ip();
    const auto instruction = InstructionAt(host_.memory(), start);
    do {
      const auto stop = host_.Run(ResumeMode::kOneInstruction);
      if (!stop) return SearchResult{Outcome::kEndless};
      if (!IsStep(host_.tracee(), stop)) return Unexpected(*stop);
    } while (instruction && instruction->is_repeated && ip() == start);
    if (host_.is_paused()) return SearchResult{Outcome::kPaused};
    return std::nullopt;
  }

  std::optional<SearchResult> LeavePatchArea() {
    while (IsUnderPatch(ip())) {
      if (auto result = StepUnpatched()) return result;
    }
    return std::nullopt;
  }

  std::optional<SearchResult> StepPast() {
    if (auto result = StepUnpatched()) return result;
    return LeavePatchArea();
  }

  // Leaves the thread in the program's own code.
  std::optional<SearchResult> Pause() {
    const auto is_in_stub = [&] { return AddressRange{entry_, stub_.code.size()}.Contains(ip()); };
    if (is_in_stub() && (ip() <= stub_.copies.front().moved || ip() >= stub_.copies_end)) {
      host_.CancelPause();
      return std::nullopt;
    }
    // The copy of one instruction may be several.
    while (is_in_stub() && !OriginalOf(ip())) {
      if (!host_.Run(ResumeMode::kOneInstruction)) return SearchResult{Outcome::kEndless};
    }
    if (const auto original = OriginalOf(ip())) SetIp(*original);
    return SearchResult{Outcome::kPaused};
  }

  // The recorder may have taken the point at a fault part-way through a repeated instruction.
  SearchResult Unexpected(const Stop& stop) {
    const bool found = stop.kind() == Stop::Kind::kSignal && Matches();
    return {found ? Outcome::kFound : Outcome::kOtherStop, stop, host_.tracee().ReadSignalInfo()};
  }

  std::optional<SearchResult> Examine(const std::optional<Stop>& stop) {
    if (!stop) return SearchResult{Outcome::kEndless};
    if (stop->kind() != Stop::Kind::kSignal) return Unexpected(*stop);
    const Address address = ip();

    if (stop->signal() == SIGTRAP && !stub_.copies.empty() && address == stub_.after_match) {
      SetIp(site_);
      if (Matches()) return SearchResult{};
      SetIp(stub_.copies.front().moved);
      return std::nullopt;
    }
    const siginfo_t info = host_.tracee().ReadSignalInfo();
    const auto breakpoint = arch::BreakpointAddress(info, host_.tracee().registers());
    if (const auto unmovable = breakpoint ? OriginalOf(*breakpoint) : std::nullopt) {
      SetIp(*unmovable);
      return StepPast();
    }
    if (armed_ && stop->signal() == SIGILL && IsUnderPatch(address)) {
      const auto copy = CopyOf(address);
      if (!copy) return LeavePatchArea();
      SetIp(*copy);
      return std::nullopt;
    }

    if (const auto original = OriginalOf(address)) SetIp(*original);
    const Address touched(reinterpret_cast<uint64_t>(info.si_addr));
    if (stop->signal() != SIGSEGV || guard_.level() == Level::kOpen || !guard_.Covers(touched)) {
      return Unexpected(*stop);
    }
    return HandleGuardFault(touched);
  }

  std::optional<SearchResult> HandleGuardFault(Address touched) {
    if (guard_.level() == Level::kNoExecution) {
      guard_.Set(Level::kOpen);
      return LeavePatchArea();
    }
    if (AddressRange{entry_, stub_.code.size()}.Contains(ip())) {
      // One of the stub's own tests reads that page.
      unrelated_faults_ = std::max(unrelated_faults_, kMaxUnrelatedReads);
      return std::nullopt;
    }
    if (!guard_.IsNearCode(touched)) ++unrelated_faults_;
    if (guard_.Covers(ip()) || !guard_.IsNearCode(touched)) return StepPast();
    // Code elsewhere is at work on this code, and is left to it until this code runs again.
    Disarm();
    guard_.Set(Level::kNoExecution);
    return std::nullopt;
  }

  SearchHost& host_;
  SearchGoal& target_;
  bool counts_visits_;
  Address site_;
  CodeGuard guard_;
  Address entry_;
  Bytes site_code_;
  arch::SearchStub stub_;
  int built_revision_ = -1;
  int unrelated_faults_ = 0;
  bool armed_ = false;
};

}  // namespace

SearchResult FindGoal(SearchHost& host, SearchGoal& goal, bool counts_visits) {
  return Search(host, goal, counts_visits).Run();
}

SearchResult FindPoint(SearchHost& host, const point::State& state, const PageHashes& hashes,
                       uint64_t buffered_size) {
  SearchTarget target(state, hashes, {kProgressAddress, buffered_size});
  // A thread that only spins is there already.
  if (target.Matches(host.tracee().registers(), host.tracee(), host.memory(), {})) return {};
  SearchResult result = FindGoal(host, target, false);
  result.nearest_miss = target.nearest_miss();
  return result;
}

}  // namespace flakerec
