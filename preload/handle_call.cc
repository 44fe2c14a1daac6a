#include <sys/syscall.h>

#include "preload/call.h"
#include "preload/layout.h"

namespace flakerec::preload {

// Called by entry.S.
extern "C" void HandleCall() {
  enum { kRax = 0, kRdx = 2, kRsp = 4, kRsi = 6, kRdi = 7, kR8 = 8, kR9 = 9, kR10 = 10, kR11 = 11 };
  const auto& saved = TheControl().saved.registers;
  Call call{saved[kRax],
            {saved[kRdi], saved[kRsi], saved[kRdx], saved[kR10], saved[kR8], saved[kR9]},
            saved[kR11] ^ (saved[kRsp] << 17)};
  for (const uint64_t argument : call.arguments) {
    call.fingerprint = (call.fingerprint ^ argument) * 0x9e3779b97f4a7c15;
    call.fingerprint ^= call.fingerprint >> 29;
  }
  if (TheControl().settings.mode == Mode::kReplay) {
    ReplayCall(call);
  } else if ((call.number != SYS_clock_gettime && call.number != SYS_gettimeofday) ||
             !ReadClock(call)) {
    RecordCall(call);
  }
}

}  // namespace flakerec::preload
