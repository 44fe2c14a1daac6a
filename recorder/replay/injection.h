#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "recorder/os/stops.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/tracee/memory.h"
#include "recorder/tracee/tracee.h"
#include "recorder/x86/injected_calls.h"

// The replayer's own syscalls in a replayed process. The trace chooses that process's code, memory
// and registers, so a call relies on none of them.
namespace flakerec {

// The last two pages of the buffer's code, which that leaves unused. No effect may remap them.
inline constexpr AddressRange kReplayerPages{kBufferCodeRange.end() - 2 * kPageSize, 2 * kPageSize};
// What a call's arguments point to, and its instructions. Both are written anew for each call.
inline constexpr AddressRange kInjectedData{kReplayerPages.start, kPageSize};
inline constexpr AddressRange kInjectedCode{kInjectedData.end(), kPageSize};

// Makes up to four calls with one stop, and returns their results. The registers stay as they were.
std::vector<int64_t> InjectCalls(Tracee& tracee, const Memory& memory,
                                 std::span<const arch::InjectedCall> calls);

// Whether a hardware breakpoint that is set at kInjectedCode stops the thread there.
bool StopsAtInjectedCode(Tracee& tracee, const Memory& memory);

// Lets the kernel use kInjectedData for as long as this lives. With protection keys, the trace's
// code can deny all access to ordinary memory.
class DefaultKeyAccess {
 public:
  explicit DefaultKeyAccess(Tracee& tracee);
  DefaultKeyAccess(const DefaultKeyAccess&) = delete;
  DefaultKeyAccess& operator=(const DefaultKeyAccess&) = delete;
  ~DefaultKeyAccess();

 private:
  // Returns the former bits.
  uint8_t ExchangeDenials(uint8_t denials);

  Tracee& tracee_;
  uint8_t denials_;
};

// Whether the stop is for neither a syscall nor a fault of the thread's own.
bool IsOutsideSignal(const Tracee& tracee, const Stop& stop);

}  // namespace flakerec
