#pragma once

#include <linux/filter.h>

#include <cstdint>
#include <span>
#include <vector>

#include "traces_schema/address.h"

namespace flakerec {

// Marks the stops of our own filter, and its SIGSYS in si_errno.
inline constexpr int kSeccompTrapCookie = 0x0f1a;

// Whether this process runs under a filter already, as in a container.
bool HasSeccompFilter();

// Lets syscalls from `untraced` through, and stops all others for the tracer.
//
// Another filter's refusal outranks SECCOMP_RET_TRACE and would go unseen, but SECCOMP_RET_TRAP
// outranks the refusal. With `beat_refusals`, calls other than the `essential` ones therefore raise
// SIGSYS, and the tracer makes them again from `untraced`.
class SeccompFilter {
 public:
  SeccompFilter(AddressRange untraced, bool beat_refusals, std::span<const uint32_t> essential);

  // Asks a listener about the calls, which outranks stopping them for the tracer.
  static SeccompFilter Notifying(AddressRange untraced);

  const std::vector<sock_filter>& program() const { return program_; }

  // For the calling thread and all that descend from it. Returns 0 or an errno value.
  int Install();

 private:
  explicit SeccompFilter(AddressRange untraced);

  std::vector<sock_filter> program_;
};

}  // namespace flakerec
