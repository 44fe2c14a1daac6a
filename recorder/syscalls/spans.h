#pragma once

#include <sys/socket.h>
#include <sys/uio.h>

#include <cstddef>
#include <cstdint>

#include "recorder/syscalls/behavior.h"

// Turns the regions of a table row into the pieces of memory of one call. The recorder and the
// buffer share this code, and differ in `Memory`, which has `template <class T> T Load(uint64_t)`.
namespace flakerec::syscalls {

struct Span {
  enum class Extent : uint8_t {
    kWhole,
    kInput,     // The kernel only reads it, but it holds pointers to other spans.
    kByResult,  // These spans share the result, in order.
    kByLength,  // The kernel stores the length at `length_offset` in span `length_span`.
  };
  static constexpr int kArgument = -1;

  uint64_t address;
  uint64_t capacity;
  Extent extent;
  // Where the pointer to it is: in an argument, or at an offset in another span.
  int holder;
  uint32_t slot;
  uint32_t item_size = 1;
  int length_span = 0;
  uint32_t length_offset = 0;
};

// `List` has size() and push_back(Span).
template <class Memory, class List>
class SpanCollector {
 public:
  SpanCollector(const Arguments& arguments, Memory& memory, List& spans)
      : arguments_(arguments), memory_(memory), spans_(spans) {}

  void Add(const Region& region) {
    using enum Region::Shape;
    if (region.shape == kNone) return;
    const uint64_t count = region.count == Arg::kNone ? 0 : Value(arguments_, region.count);
    const uint64_t small_count = static_cast<uint32_t>(count);
    Span span{Value(arguments_, region.pointer), 0, Span::Extent::kWhole, Span::kArgument,
              static_cast<uint32_t>(region.pointer)};
    // With no buffer, the kernel still says how long it would have to be.
    if (span.address == 0 && region.shape != kByLength) return;
    switch (region.shape) {
      case kNone:
      case kFixed:
        return Push(span, region.bytes);
      case kArray:
        return Push(span, small_count * region.bytes);
      case kFdSet:
        return Push(span, (small_count + 63) / 64 * 8);
      case kPerPage:
        return Push(span, (count + 4095) / 4096);
      case kTagged:
        return Push(span, sizeof(int64_t) + small_count);
      case kByResult:
        span.extent = Span::Extent::kByResult;
        span.item_size = region.bytes;
        return Push(span, Limit(count) * region.bytes);
      case kByLength:
        if (count == 0) return;
        Push({count, 0, Span::Extent::kWhole, Span::kArgument, static_cast<uint32_t>(region.count)},
             sizeof(socklen_t));
        return PushSizedBy(span, Last(), 0, memory_.template Load<socklen_t>(count));
      case kVector:
        return PushVector(span, small_count, Span::Extent::kByResult);
      case kMessage:
        Push(span, sizeof(msghdr));
        return PushMessageParts(span.address, Last(), 0, Span::Extent::kByResult);
      case kMessages:
        return PushMessages(span, small_count < kMaxItems ? small_count : kMaxItems);
    }
  }

 private:
  static constexpr uint64_t kMaxItems = 1024;  // UIO_MAXIOV

  // The kernel moves no more than this in one call.
  static constexpr uint64_t Limit(uint64_t size) { return size < 0x7ffff000 ? size : 0x7ffff000; }

  int Last() const { return static_cast<int>(spans_.size()) - 1; }

  void Push(Span span, uint64_t capacity) {
    span.capacity = Limit(capacity);
    spans_.push_back(span);
  }

  void PushSizedBy(Span span, int length_span, uint32_t length_offset, uint64_t capacity) {
    if (span.address == 0) return;
    span.extent = Span::Extent::kByLength;
    span.length_span = length_span;
    span.length_offset = length_offset;
    Push(span, capacity);
  }

  void PushVector(Span array, uint64_t count, Span::Extent extent) {
    if (array.address == 0 || count > kMaxItems) return;
    array.extent = Span::Extent::kInput;
    Push(array, count * sizeof(iovec));
    const int holder = Last();
    for (uint32_t offset = 0; offset < count * sizeof(iovec); offset += sizeof(iovec)) {
      const auto item = memory_.template Load<iovec>(array.address + offset);
      if (item.iov_len == 0 || item.iov_base == nullptr) continue;
      Push({reinterpret_cast<uint64_t>(item.iov_base), 0, extent, holder, offset}, item.iov_len);
    }
  }

  void PushMessageParts(uint64_t address, int holder, uint32_t base, Span::Extent extent) {
    const auto header = memory_.template Load<msghdr>(address + base);
    auto part = [&](const void* pointer, uint32_t offset) {
      return Span{reinterpret_cast<uint64_t>(pointer), 0, extent, holder, base + offset};
    };
    PushSizedBy(part(header.msg_name, offsetof(msghdr, msg_name)), holder,
                base + offsetof(msghdr, msg_namelen), header.msg_namelen);
    PushSizedBy(part(header.msg_control, offsetof(msghdr, msg_control)), holder,
                base + offsetof(msghdr, msg_controllen), header.msg_controllen);
    PushVector(part(header.msg_iov, offsetof(msghdr, msg_iov)), header.msg_iovlen, extent);
  }

  void PushMessages(Span array, uint64_t count) {
    Push(array, count * sizeof(mmsghdr));
    const int holder = Last();
    for (uint32_t index = 0; index < count; ++index) {
      PushMessageParts(array.address, holder, index * sizeof(mmsghdr), Span::Extent::kWhole);
    }
  }

  const Arguments& arguments_;
  Memory& memory_;
  List& spans_;
};

// Calls `visit(index, size)` with the bytes of each span that a call with this result has used.
// `address_of(index)` says where a span is now.
template <class Memory, class List, class AddressOf, class Visit>
void ForEachUsedSpan(const List& spans, int64_t result, Memory& memory, AddressOf address_of,
                     Visit visit) {
  uint64_t items_left = result > 0 ? result : 0;
  for (size_t index = 0; index < spans.size(); ++index) {
    const Span& span = spans[index];
    uint64_t size = span.capacity;
    if (span.extent == Span::Extent::kInput) continue;
    if (span.extent == Span::Extent::kByResult) {
      if (items_left * span.item_size < size) size = items_left * span.item_size;
      items_left -= size / span.item_size;
    } else if (span.extent == Span::Extent::kByLength) {
      const auto length =
          memory.template Load<uint32_t>(address_of(span.length_span) + span.length_offset);
      if (length < size) size = length;
    }
    if (size > 0) visit(index, size);
  }
}

}  // namespace flakerec::syscalls
