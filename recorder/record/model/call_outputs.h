#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "recorder/syscalls/behavior.h"
#include "recorder/syscalls/spans.h"
#include "recorder/tracee/memory.h"
#include "traces_schema/address.h"
#include "traces_schema/effect.h"
#include "traces_schema/ids.h"

namespace flakerec {

// The memory that one traced call may write.
//
// While a call blocks, other threads run, and the kernel could write into their view of memory at a
// moment that nothing records. Such a call writes to scratch memory, and the recorder copies that
// into place when the thread's turn comes.
class CallOutputs {
 public:
  CallOutputs() = default;
  CallOutputs(const syscalls::Behavior& behavior, const syscalls::Arguments& arguments,
              const Memory& memory);

  bool empty() const { return spans_.empty(); }
  uint64_t ScratchSize() const;

  // Points `arguments` into `scratch`. Returns false for a bad pointer, which the kernel must see.
  // With `most_bytes`, the copy of a list of pieces is cut short to that.
  bool Redirect(ThreadId thread, Address scratch, const Memory& memory,
                syscalls::Arguments& arguments, std::optional<uint64_t> most_bytes = std::nullopt);

  // Copies redirected outputs into place, and returns what the call has written. `result` becomes
  // EFAULT if the kernel could not have written there.
  std::vector<AddressRange> Collect(ThreadId thread, const Memory& memory, int64_t& result) const;

 private:
  bool CopyBack(ThreadId thread, const Memory& memory, size_t index, uint64_t size) const;

  bool KernelKeeps(const syscalls::Span& span) const;

  bool writes_on_failure_ = false;
  bool may_discard_ = false;  // Its result may count bytes that it has not written.
  std::vector<syscalls::Span> spans_;
  // For a redirected call: where each span is, and what it held at the start.
  std::vector<Address> places_;
  std::vector<Bytes> initial_;
};

// The data that a call which returned `result` has sent from memory.
std::vector<AddressRange> SentRanges(const syscalls::Behavior& behavior,
                                     const syscalls::Arguments& arguments, const Memory& memory,
                                     int64_t result);

}  // namespace flakerec
