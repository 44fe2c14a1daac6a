#include "recorder/debug/watched_pages.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <utility>

#include "recorder/point/stepping.h"
#include "recorder/x86/instruction.h"

namespace flakerec::debug {
namespace {

Bytes NextCode(ReplayProcess& process) {
  return process.memory().Read({process.tracee().registers().ip(), arch::kMaxInstructionSize});
}

// Those of the stack's implicit operands are inexact, and are left to a comparison of values.
std::vector<arch::Access> NextAccesses(ReplayProcess& process) {
  const Registers registers = process.tracee().registers();
  const Bytes code = NextCode(process);
  if (const auto access = arch::ExplicitAccess(code, registers.ip(), registers)) return {*access};
  const auto instruction = arch::Decode(code, registers.ip());
  if (!instruction || !instruction->is_repeated) return {};
  return arch::Accesses(code, registers.ip(), registers);
}

}  // namespace

std::vector<Bytes> WatchedValues(const Memory& memory, std::span<const Watchpoint> watchpoints) {
  std::vector<Bytes> values;
  values.reserve(watchpoints.size());
  for (const Watchpoint& watchpoint : watchpoints) values.push_back(memory.Read(watchpoint.range));
  return values;
}

WatchedPages::WatchedPages(ReplayProcess& process, std::vector<Watchpoint> watchpoints)
    : process_(process), watchpoints_(std::move(watchpoints)) {
  for (const Watchpoint& watchpoint : watchpoints_) {
    const AddressRange range = watchpoint.range;
    for (Address page = range.start.PageStart(); page < range.end(); page += kPageSize) {
      const KernelMapping* mapping = process.MappingAt(page);
      if (mapping == nullptr) continue;
      const uint32_t own = mapping->protection;
      const bool sees_reads = watchpoint.kind != Watchpoint::Kind::kWrite && (own & PROT_EXEC) == 0;
      pages_.try_emplace(page, Protections{own, own}).first->second.guarded &=
          sees_reads ? PROT_NONE : ~PROT_WRITE;
    }
  }
  Protect(&Protections::guarded);
}

WatchedPages::~WatchedPages() {
  try {
    Protect(&Protections::own);
  } catch (const std::exception&) {
    // The process is gone.
  }
}

void WatchedPages::Protect(uint32_t Protections::*which) {
  // Callers go on to ask why the thread has stopped.
  const siginfo_t reason = process_.tracee().ReadSignalInfo();
  for (const auto& [page, protections] : pages_)
    process_.Call(SYS_mprotect, {page.value(), kPageSize, protections.*which});
  process_.tracee().WriteSignalInfo(reason);
}

bool WatchedPages::IsOurFault(const Stop& stop) {
  if (stop.kind() != Stop::Kind::kSignal || stop.signal() != SIGSEGV) return false;
  const siginfo_t info = process_.tracee().ReadSignalInfo();
  return info.si_code == SEGV_ACCERR &&
         pages_.contains(Address(reinterpret_cast<uint64_t>(info.si_addr)).PageStart());
}

bool WatchedPages::TouchesPagesNext() {
  return std::ranges::any_of(NextAccesses(process_), [&](const arch::Access& access) {
    return pages_.contains(access.range.start.PageStart());
  });
}

std::optional<Stop> WatchedPages::Step() {
  const std::vector<arch::Access> accesses = NextAccesses(process_);
  const std::vector<Bytes> values = WatchedValues(process_.memory(), watchpoints_);
  const std::optional<Stop> stop = StepInstruction(
      process_.tracee(), process_.memory(), [&](ResumeMode mode) { return process_.Run(mode); });
  if (!IsStep(process_.tracee(), stop)) return stop;
  for (size_t index = 0; index < watchpoints_.size() && !hit_; ++index) {
    const Watchpoint& watchpoint = watchpoints_[index];
    const auto sets_off = [&](const arch::Access& access) {
      return access.range.Overlaps(watchpoint.range) && watchpoint.kind != Watchpoint::Kind::kWrite;
    };
    if (std::ranges::any_of(accesses, sets_off) ||
        process_.memory().Read(watchpoint.range) != values[index]) {
      hit_ = watchpoint;
    }
  }
  return stop;
}

std::optional<Stop> WatchedPages::Run(ResumeMode mode, std::optional<Nanoseconds> pause_at) {
  Tracee& tracee = process_.tracee();
  while (true) {
    std::optional<Stop> stop = process_.Run(mode, pause_at);
    if (!stop || !IsOurFault(*stop)) return stop;
    const Address start = tracee.registers().ip();
    bool goes_on = false;
    Protect(&Protections::own);
    do {
      stop = Step();
      goes_on = !hit_ && mode != ResumeMode::kOneInstruction && IsStep(tracee, stop);
    } while (goes_on && tracee.registers().ip() == start && TouchesPagesNext());
    Protect(&Protections::guarded);
    if (!goes_on) return stop;
    if (NoteNeedlessFault(start) && pause_at) pause_at = Now();
    // Or the next fault would always come first.
    if (pause_at && Now() >= *pause_at) tracee.Interrupt();
  }
}

bool WatchedPages::NoteNeedlessFault(Address instruction) {
  if (needless_faults_ == nullptr) return false;
  NeedlessFaults& faults = *needless_faults_;
  if (const Address moved = instruction; moved < stub_.copies_end) {
    for (const arch::SearchStub::Copy& copy : stub_.copies) {
      if (copy.moved <= moved) instruction = copy.original;
    }
  }
  faults.repeats = faults.instructions.insert(instruction).second ? 0 : faults.repeats + 1;
  return ++faults.count == faults.pause_at_count;
}

}  // namespace flakerec::debug
