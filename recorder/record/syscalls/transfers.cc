#include "recorder/record/syscalls/transfers.h"

#include <sys/syscall.h>

#include "recorder/os/proc.h"

namespace flakerec {

int DescriptorAt(const Call& call, TransferEnd end) {
  const syscalls::Sends& sends = call.behavior->sends;
  return static_cast<int>(
      Value(call.arguments, end == TransferEnd::kSource ? sends.source : sends.destination));
}

uint64_t TransferOffset(const Task& task, const Call& call, TransferEnd end, uint64_t size) {
  const bool is_source = end == TransferEnd::kSource;
  uint64_t offset_pointer = 0;
  switch (call.number) {
    case SYS_pwrite64:
    case SYS_pwritev:
    case SYS_pwritev2:
      if (static_cast<int64_t>(call.arguments[3]) >= 0) return call.arguments[3];
      break;
    case SYS_sendfile:
      if (is_source) offset_pointer = call.arguments[2];
      break;
    case SYS_splice:
    case SYS_copy_file_range:
      offset_pointer = call.arguments[is_source ? 1 : 3];
      break;
    default:
      break;
  }
  if (offset_pointer != 0) return task.memory().Load<uint64_t>(offset_pointer) - size;
  const auto state = ReadDescriptorState(task.id(), DescriptorAt(call, end));
  return state && state->position >= size ? state->position - size : 0;
}

}  // namespace flakerec
