#include "recorder/record/model/call_outputs.h"

#include <sys/socket.h>
#include <sys/uio.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <utility>

namespace flakerec {
namespace {

using syscalls::Span;

constexpr uint64_t kCopyBlock = 1 << 20;

// Large buffers stay aligned, for O_DIRECT.
uint64_t Aligned(uint64_t offset, const Span& span) {
  const uint64_t alignment = span.capacity >= 512 ? kPageSize : 16;
  return (offset + alignment - 1) & ~(alignment - 1);
}

bool IsAccessible(ThreadId thread, const Memory& memory, Address address, bool for_writing) {
  std::array<uint8_t, 1> byte{};
  return memory.ReadAsOwner(thread, address, byte) &&
         (!for_writing || memory.WriteAsOwner(thread, address, byte));
}

}  // namespace

CallOutputs::CallOutputs(const syscalls::Behavior& behavior, const syscalls::Arguments& arguments,
                         const Memory& memory)
    : writes_on_failure_(behavior.Has(syscalls::Trait::kWritesOnFailure)) {
  // With MSG_TRUNC, TCP drops the data.
  may_discard_ = behavior.buffered == syscalls::Buffered::kWhenReadable &&
                 behavior.modifier.argument != syscalls::Arg::kNone &&
                 (Value(arguments, behavior.modifier.argument) & MSG_TRUNC) != 0;
  for (const syscalls::Region& region : behavior.outputs) {
    syscalls::SpanCollector(arguments, memory, spans_).Add(region);
  }
}

// Whether the kernel reads the span, or may leave part of it as it is.
bool CallOutputs::KernelKeeps(const Span& span) const {
  return may_discard_ || span.extent == Span::Extent::kWhole || span.extent == Span::Extent::kInput;
}

uint64_t CallOutputs::ScratchSize() const {
  uint64_t size = 0;
  for (const Span& span : spans_) size = Aligned(size, span) + span.capacity;
  return size;
}

bool CallOutputs::Redirect(ThreadId thread, Address scratch, const Memory& memory,
                           syscalls::Arguments& arguments, std::optional<uint64_t> most_bytes) {
  std::vector<Bytes> initial(spans_.size());
  for (size_t index = 0; index < spans_.size(); ++index) {
    const Span& span = spans_[index];
    if (span.capacity == 0) continue;
    // The last byte first, so that a wild count does not become a huge allocation.
    const Address start(span.address);
    const Address last = start + (span.capacity - 1);
    const bool writes = !KernelKeeps(span);
    if (last.PageStart() != start.PageStart() && !IsAccessible(thread, memory, last, writes))
      return false;
    if (writes && !IsAccessible(thread, memory, start, true)) return false;
    if (writes) continue;
    initial[index].resize(span.capacity);
    if (!memory.ReadAsOwner(thread, start, initial[index])) return false;
  }

  uint64_t offset = 0;
  for (const Span& span : spans_) {
    offset = Aligned(offset, span);
    const uint64_t place = scratch.value() + offset;
    places_.emplace_back(place);
    offset += span.capacity;
    if (span.holder == Span::kArgument) {
      arguments[span.slot] = place;
    } else {
      std::memcpy(&initial[span.holder][span.slot], &place, sizeof place);
    }
    if (!most_bytes || span.extent != Span::Extent::kByResult || span.holder == Span::kArgument)
      continue;
    const uint64_t size = std::min(span.capacity, *most_bytes);
    *most_bytes -= size;
    std::memcpy(&initial[span.holder][span.slot + offsetof(iovec, iov_len)], &size, sizeof size);
  }
  for (size_t index = 0; index < spans_.size(); ++index)
    memory.Write(places_[index], initial[index]);
  initial_ = std::move(initial);
  return true;
}

bool CallOutputs::CopyBack(ThreadId thread, const Memory& memory, size_t index,
                           uint64_t size) const {
  const Address home(spans_[index].address);
  if (!KernelKeeps(spans_[index])) {
    for (uint64_t done = 0; done < size; done += kCopyBlock) {
      const Bytes block = memory.Read({places_[index] + done, std::min(kCopyBlock, size - done)});
      if (!memory.WriteAsOwner(thread, home + done, block)) return false;
    }
    return true;
  }
  // Only what the kernel changed: not our pointers, nor what another thread has written meanwhile.
  const Bytes written = memory.Read({places_[index], size});
  if (written == initial_[index]) return true;
  Bytes merged = memory.Read({home, written.size()});
  for (size_t offset = 0; offset < merged.size(); ++offset) {
    if (written[offset] != initial_[index][offset]) merged[offset] = written[offset];
  }
  return memory.WriteAsOwner(thread, home, merged);
}

std::vector<AddressRange> CallOutputs::Collect(ThreadId thread, const Memory& memory,
                                               int64_t& result) const {
  std::vector<AddressRange> written;
  // The kernel may have filled any part of the buffers before it met the bad address.
  if (result == -EFAULT && places_.empty()) {
    for (const Span& span : spans_) written.push_back({Address(span.address), span.capacity});
    return written;
  }
  if (syscalls::IsError(result) && !writes_on_failure_) return written;

  bool faulted = false;
  syscalls::ForEachUsedSpan(
      spans_, result, memory,
      [&](size_t index) {
        return places_.empty() ? spans_[index].address : places_[index].value();
      },
      [&](size_t index, uint64_t size) {
        if (!places_.empty() && !CopyBack(thread, memory, index, size)) faulted = true;
        written.push_back({Address(spans_[index].address), size});
      });
  if (faulted) result = -EFAULT;
  return written;
}

std::vector<AddressRange> SentRanges(const syscalls::Behavior& behavior,
                                     const syscalls::Arguments& arguments, const Memory& memory,
                                     int64_t result) {
  std::vector<Span> spans;
  syscalls::SpanCollector(arguments, memory, spans).Add(behavior.sends.data);
  std::vector<AddressRange> sent;
  syscalls::ForEachUsedSpan(
      spans, result, memory, [&](size_t index) { return spans[index].address; },
      [&](size_t index, uint64_t size) {
        if (spans[index].extent == Span::Extent::kByResult) {
          sent.push_back({Address(spans[index].address), size});
        }
      });
  return sent;
}

}  // namespace flakerec
