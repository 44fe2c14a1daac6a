#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "preload/call.h"

namespace flakerec::preload {
namespace {

bool IsRecentFile(const Call& call, size_t output) {
  const int64_t since = TheOverrides().traced_files_since;
  struct stat status;
  Arguments arguments = call.arguments;
  arguments[output] = reinterpret_cast<uint64_t>(&status);
  return since != 0 && Probe(call.number, arguments) == 0 && status.st_ctim.tv_sec >= since;
}

}  // namespace

bool IsOverridden(const Call& call) {
  const Overrides& overrides = TheOverrides();
  if (!overrides.is_active) return false;
  if (overrides.traced_calls.MayHold(call.number)) return true;
  switch (call.number) {
    case SYS_clock_gettime:
      if (!ClockScale::Covers(static_cast<clockid_t>(call.arguments[0])))
        return overrides.traces_cpu_clocks;
      [[fallthrough]];
    case SYS_gettimeofday:
    case SYS_time:
      return overrides.has_virtual_clock || overrides.traces_clocks;
    case SYS_read:
      return overrides.traced_reads.MayHold(call.arguments[0]);
    case SYS_open:
    case SYS_openat:
      return overrides.traces_writing_opens &&
             (call.arguments[call.number == SYS_open ? 1 : 2] & (O_ACCMODE | O_CREAT)) != 0;
    case SYS_stat:
    case SYS_lstat:
    case SYS_fstat:
      return IsRecentFile(call, 1);
    case SYS_newfstatat:
      return IsRecentFile(call, 2);
    default:
      return false;
  }
}

int64_t ReadVirtualClock() {
  Overrides& overrides = TheOverrides();
  timespec used;
  Probe(SYS_clock_gettime, {CLOCK_PROCESS_CPUTIME_ID, reinterpret_cast<uint64_t>(&used)});
  return overrides.latest_reading =
             overrides.time_less_cpu + used.tv_sec * 1'000'000'000 + used.tv_nsec;
}

}  // namespace flakerec::preload
