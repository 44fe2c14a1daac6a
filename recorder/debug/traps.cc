#include "recorder/debug/traps.h"

#include <sys/mman.h>

#include <algorithm>

#include "recorder/tracee/buffer_state.h"
#include "recorder/x86/code_patterns.h"
#include "recorder/x86/kernel_abi.h"

namespace flakerec::debug {

bool Traps::FitDebugRegisters() const {
  size_t count = 0;
  for (const Watchpoint& watchpoint : watchpoints)
    count += arch::WatchablePieces(watchpoint.range).size();
  return count <= arch::kMaxHardwareTraps;
}

Bytes ReadProgramMemory(ReplayProcess& process, AddressRange range) {
  Bytes bytes = process.memory().Read(range);
  if (!process.patches().Overlaps(range)) return bytes;
  for (size_t offset = 0; offset < bytes.size(); ++offset) {
    const effect::PatchCode* patch = process.patches().Covering(range.start + offset);
    if (patch != nullptr) bytes[offset] = patch->original[range.start + offset - patch->address];
  }
  return bytes;
}

bool IsRecordersCode(ReplayProcess& process, Address address) {
  return kBufferCodeRange.Contains(address) || process.patches().IsInStub(address);
}

ArmedTraps::ArmedTraps(ReplayProcess& process, const std::vector<Address>& breakpoints,
                       const std::vector<Watchpoint>& watchpoints)
    : process_(process) {
  using enum arch::HardwareTrap::Kind;
  for (const Watchpoint& watchpoint : watchpoints) {
    for (const AddressRange& piece : arch::WatchablePieces(watchpoint.range)) {
      const auto kind = watchpoint.kind == Watchpoint::Kind::kWrite ? kWrite : kAccess;
      if (UseDebugRegister({kind, piece})) watched_.push_back(watchpoint);
    }
  }
  for (const Address breakpoint : breakpoints) {
    const Address address = process.patches().RunningAddress(breakpoint);
    const KernelMapping* mapping = process.MappingAt(address);
    if (mapping == nullptr || (mapping->protection & PROT_EXEC) == 0 || replaced_.contains(address))
      continue;
    // Generated code may be written as the thread runs, and is compared with the recording's.
    const bool is_generated = mapping->shared || (mapping->protection & PROT_WRITE) != 0;
    if (is_generated && UseDebugRegister({kExecution, {address, 1}})) continue;
    replaced_[address] = process.memory().Load<uint8_t>(address);
    process.WriteCode(address, BytesOf(arch::kBreakpoint));
  }
  if (!watchpoints.empty() && watched_.empty()) pages_.emplace(process, watchpoints);
  if (!in_hardware_.empty()) process.tracee().SetHardwareTraps(in_hardware_);
}

ArmedTraps::~ArmedTraps() {
  try {
    for (const auto& [address, original] : replaced_) {
      if (process_.memory().Load<uint8_t>(address) == arch::kBreakpoint)
        process_.WriteCode(address, BytesOf(original));
    }
    if (!in_hardware_.empty()) process_.tracee().SetHardwareTraps({});
  } catch (const std::exception&) {
    // The process is gone, and its traps with it.
  }
}

bool ArmedTraps::UseDebugRegister(const arch::HardwareTrap& trap) {
  if (in_hardware_.size() == arch::kMaxHardwareTraps || !process_.HasDebugRegisters()) return false;
  in_hardware_.push_back(trap);
  return true;
}

std::optional<Stop> ArmedTraps::Run(ResumeMode mode, std::optional<Nanoseconds> pause_at) {
  return pages_ ? pages_->Run(mode, pause_at) : process_.Run(mode, pause_at);
}

std::optional<Watchpoint> ArmedTraps::TakeWatchHit() {
  if (pages_) return pages_->TakeHit();
  if (watched_.empty()) return std::nullopt;
  const std::optional<size_t> index = process_.tracee().TakeHardwareHit();
  return index && *index < watched_.size() ? std::optional(watched_[*index]) : std::nullopt;
}

bool ArmedTraps::TakeBreakpointHit() {
  const siginfo_t info = process_.tracee().ReadSignalInfo();
  if (info.si_code == TRAP_HWBKPT) return true;
  const auto address = arch::BreakpointAddress(info, process_.tracee().registers());
  if (!address || !replaced_.contains(*address)) return false;
  process_.tracee().set_ip(*address);
  return true;
}

}  // namespace flakerec::debug
