#include <sys/syscall.h>

#include "preload/call.h"
#include "preload/layout.h"

namespace flakerec::preload {
namespace {

bool IsReplaying() { return TheControl().settings.mode == Mode::kReplay; }

uint64_t FingerprintOfPlace(uint64_t site) {
  return site ^ (TheControl().saved.registers[kRsp] << 17);
}

void HandleSyscall() {
  const auto& saved = TheControl().saved.registers;
  Call call{saved[kRax],
            {saved[kRdi], saved[kRsi], saved[kRdx], saved[kR10], saved[kR8], saved[kR9]},
            FingerprintOfPlace(saved[kR11])};
  for (const uint64_t argument : call.arguments) {
    call.fingerprint = (call.fingerprint ^ argument) * 0x9e3779b97f4a7c15;
    call.fingerprint ^= call.fingerprint >> 29;
  }
  if (IsReplaying()) {
    ReplayCall(call);
  } else if ((call.number != SYS_clock_gettime && call.number != SYS_gettimeofday) ||
             !ReadClock(call)) {
    RecordCall(call);
  }
}

void HandleInstruction() {
  const bool is_spin = ThePrefix().kind == InstructionKind::kSpin;
  const bool is_probe = ThePrefix().kind == InstructionKind::kProbe;
  const Call call{
      is_spin || is_probe ? kSpinNumber : kTimestampNumber, {}, FingerprintOfPlace(TrapAddress())};
  if (IsReplaying()) {
    ReplayCall(call);
  } else if (is_spin) {
    TakeSpinTurn(call);
  } else if (is_probe) {
    VisitProbe(call);
  } else {
    ReadTimestamp(call);
  }
}

}  // namespace

// Called by entry.S. Returns where the thread goes on: past the stub's `syscall` or trap, or onto
// it if the buffer has declined.
extern "C" uint64_t HandleCall() {
  constexpr uint64_t kSyscallSize = 2;
  const SavedState& saved = TheControl().saved;
  if (TrapAddress() == 0) {
    HandleSyscall();
    return saved.registers[kR11] + saved.call_made * kSyscallSize;
  }
  HandleInstruction();
  return TrapAddress() + (saved.call_made != 0 ? ThePrefix().next : 0);
}

}  // namespace flakerec::preload
