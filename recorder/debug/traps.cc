#include "recorder/debug/traps.h"

#include <sys/mman.h>

#include <algorithm>

#include "recorder/tracee/buffer_state.h"

namespace flakerec::debug {
namespace {

constexpr int kDebugRegisters = 4;
constexpr int kStatusRegister = 6;
constexpr int kControlRegister = 7;
constexpr uint64_t kOnExecution = 0;
constexpr uint64_t kOnWrite = 1;
constexpr uint64_t kOnAccess = 3;
constexpr uint8_t kInt3 = 0xcc;

// A debug register covers 1, 2, 4 or 8 bytes at an address that is a multiple of that.
std::vector<AddressRange> AlignedPieces(AddressRange range) {
  std::vector<AddressRange> pieces;
  for (Address start = range.start; start < range.end() && pieces.size() <= kDebugRegisters;) {
    uint64_t size = 8;
    while (start.value() % size != 0 || size > range.end() - start) size /= 2;
    pieces.push_back({start, size});
    start += size;
  }
  return pieces;
}

}  // namespace

bool Traps::FitDebugRegisters() const {
  size_t count = 0;
  for (const Watchpoint& watchpoint : watchpoints) count += AlignedPieces(watchpoint.range).size();
  return count <= kDebugRegisters;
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
  for (const Watchpoint& watchpoint : watchpoints) {
    for (const AddressRange& piece : AlignedPieces(watchpoint.range)) {
      const uint64_t condition = watchpoint.kind == Watchpoint::Kind::kWrite ? kOnWrite : kOnAccess;
      if (UseDebugRegister(piece.start, condition, piece.size)) watched_.push_back(watchpoint);
    }
  }
  for (const Address breakpoint : breakpoints) {
    const Address address = process.patches().RunningAddress(breakpoint);
    const KernelMapping* mapping = process.MappingAt(address);
    if (mapping == nullptr || (mapping->protection & PROT_EXEC) == 0 || replaced_.contains(address))
      continue;
    // Generated code may be written as the thread runs, and is compared with the recording's.
    const bool is_generated = mapping->shared || (mapping->protection & PROT_WRITE) != 0;
    if (is_generated && UseDebugRegister(address, kOnExecution, 1)) continue;
    replaced_[address] = process.memory().Load<uint8_t>(address);
    process.WriteCode(address, BytesOf(kInt3));
  }
  if (!watchpoints.empty() && watched_.empty()) pages_.emplace(process, watchpoints);
  if (control_ == 0) return;
  process.tracee().WriteDebugRegister(kStatusRegister, 0);
  process.tracee().WriteDebugRegister(kControlRegister, control_);
}

ArmedTraps::~ArmedTraps() {
  try {
    for (const auto& [address, original] : replaced_) {
      if (process_.memory().Load<uint8_t>(address) == kInt3)
        process_.WriteCode(address, BytesOf(original));
    }
    if (control_ != 0) process_.tracee().WriteDebugRegister(kControlRegister, 0);
  } catch (const std::exception&) {
    // The process is gone, and its traps with it.
  }
}

bool ArmedTraps::UseDebugRegister(Address address, uint64_t condition, uint64_t size) {
  if (registers_used_ == kDebugRegisters || !process_.HasDebugRegisters()) return false;
  const int index = registers_used_++;
  const uint64_t length = size == 8 ? 2 : size - 1;
  process_.tracee().WriteDebugRegister(index, address.value());
  control_ |= uint64_t{1} << (2 * index) | (condition | length << 2) << (16 + 4 * index);
  return true;
}

std::optional<Stop> ArmedTraps::Run(ResumeMode mode, std::optional<Nanoseconds> pause_at) {
  return pages_ ? pages_->Run(mode, pause_at) : process_.Run(mode, pause_at);
}

std::optional<Watchpoint> ArmedTraps::TakeWatchHit() {
  if (pages_) return pages_->TakeHit();
  if (watched_.empty()) return std::nullopt;
  const uint64_t status = process_.tracee().ReadDebugRegister(kStatusRegister);
  for (size_t index = 0; index < watched_.size(); ++index) {
    if ((status >> index & 1) == 0) continue;
    process_.tracee().WriteDebugRegister(kStatusRegister, 0);
    return watched_[index];
  }
  return std::nullopt;
}

bool ArmedTraps::TakeBreakpointHit() {
  const int code = process_.tracee().ReadSignalInfo().si_code;
  Registers registers = process_.tracee().registers();
  if (code == TRAP_HWBKPT) return true;
  if (code != SI_KERNEL || !replaced_.contains(registers.ip() - 1)) return false;
  registers.set_ip(registers.ip() - 1);
  process_.tracee().set_registers(registers);
  return true;
}

}  // namespace flakerec::debug
