#include <gtest/gtest.h>

#include <algorithm>
#include <cstring>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "recorder/syscalls/buffered_calls.h"
#include "recorder/syscalls/commands.h"
#include "recorder/syscalls/describe.h"
#include "recorder/syscalls/names.h"
#include "recorder/syscalls/spans.h"
#include "traces_schema/trace_source.h"

namespace flakerec::syscalls {
namespace {

void ExpectConsistent(const Behavior& behavior) {
  using enum Region::Shape;
  std::set<Arg> pointers;
  for (const Region& region : behavior.outputs) {
    if (region.shape == kNone) continue;
    EXPECT_LT(static_cast<size_t>(region.pointer), Arguments().size());
    EXPECT_TRUE(pointers.insert(region.pointer).second);
    EXPECT_NE(region.pointer, region.count);
    EXPECT_EQ(region.count == Arg::kNone, region.shape == kFixed || region.shape == kMessage);
    EXPECT_GT(region.bytes, 0);
  }
  EXPECT_FALSE(behavior.Has(Trait::kMayBlock) && behavior.Has(Trait::kExclusive));
  EXPECT_FALSE(behavior.Has(Trait::kMayBlock) && behavior.buffered == Buffered::kAlways);
  if (behavior.Has(Trait::kCompared) || behavior.refused.error != 0) {
    EXPECT_EQ(behavior.buffered, Buffered::kNever);
  }
  if (behavior.buffered == Buffered::kWhenWritable) {
    EXPECT_NE(behavior.sends.destination, Arg::kNone);
  }
  if (behavior.buffered == Buffered::kWhenReady ||
      behavior.buffered == Buffered::kUnlessRewriting) {
    EXPECT_NE(behavior.modifier.argument, Arg::kNone);
  }
  if (behavior.sends.destination != Arg::kNone) {
    EXPECT_EQ(behavior.topic, Topic::kDescriptors);
    EXPECT_NE(behavior.sends.data.shape == kNone, behavior.sends.source == Arg::kNone);
  }
}

TEST(Table, RowsAreConsistent) {
  std::set<std::string> names;
  for (const Row& row : rows::kAll) {
    SCOPED_TRACE(row.name);
    EXPECT_TRUE(names.insert(row.name).second);
    EXPECT_EQ(SyscallName(row.number), row.name);
    ExpectConsistent(row.behavior);
  }
}

TEST(Table, HasARowForEveryCallOfLinux6) {
  // x86-64 has no calls between its own last one and the first that all architectures share.
  for (uint64_t number = 0; number <= 470; number = number == 336 ? 424 : number + 1) {
    EXPECT_FALSE(SyscallName(number).starts_with("syscall_")) << number;
  }
}

TEST(Table, EveryCommandRowIsReachable) {
  for (const CommandRow& row : rows::kCommands) {
    SCOPED_TRACE(SyscallName(row.number) + " " + std::to_string(row.command));
    Arguments arguments;
    // The kernel ignores the upper half of a command.
    arguments.fill(0xffffffff00000000 | row.command);
    EXPECT_EQ(&Describe(row.number, arguments), &row.behavior);
    ExpectConsistent(row.behavior);
  }
  EXPECT_TRUE(Describe(SYS_futex, {0, FUTEX_WAIT_BITSET_PRIVATE | FUTEX_CLOCK_REALTIME})
                  .Has(Trait::kMayBlock));
}

TEST(Table, WhatItDoesNotKnowIsCompared) {
  for (const uint64_t number : {400UL, kNumberLimit, 0x10000UL + SYS_read, ~0UL}) {
    EXPECT_TRUE(Describe(number, {}).Has(Trait::kCompared)) << number;
    EXPECT_EQ(SyscallName(number), "syscall_" + std::to_string(number));
  }
  EXPECT_TRUE(Describe(SYS_ioctl, {0, 0x12345678}).Has(Trait::kCompared));
}

TEST(Names, OfSignals) {
  EXPECT_EQ(SignalName(SIGSEGV), "SIGSEGV");
  EXPECT_EQ(SignalName(SIGRTMIN + 2), "SIGRTMIN+2");
  EXPECT_EQ(SignalName(99), "signal 99");
}

struct LocalMemory {
  template <class Type>
  Type Load(uint64_t address) const {
    return *reinterpret_cast<const Type*>(address);
  }
};

uint64_t Pointer(const void* pointer) { return reinterpret_cast<uint64_t>(pointer); }
void* Fake(uint64_t address) { return reinterpret_cast<void*>(address); }

using Pieces = std::vector<std::pair<uint64_t, uint64_t>>;

// The outputs of a call, collected at its entry.
class Outputs {
 public:
  Outputs(uint64_t number, const Arguments& arguments) {
    SpanCollector collector(arguments, memory_, spans_);
    for (const Region& region : Describe(number, arguments).outputs) collector.Add(region);
    // Scratch memory is put in a span's place through the pointer that it names.
    for (const Span& span : spans_) {
      EXPECT_EQ(span.address,
                span.holder == Span::kArgument
                    ? arguments.at(span.slot)
                    : memory_.Load<uint64_t>(spans_.at(span.holder).address + span.slot));
    }
  }

  Pieces Used(int64_t result) {
    Pieces pieces;
    ForEachUsedSpan(
        spans_, result, memory_, [&](size_t index) { return spans_[index].address; },
        [&](size_t index, uint64_t size) { pieces.emplace_back(spans_[index].address, size); });
    return pieces;
  }

 private:
  LocalMemory memory_;
  std::vector<Span> spans_;
};

TEST(Spans, OfPlainShapes) {
  EXPECT_EQ(Outputs(SYS_fstat, {3, 100}).Used(0), (Pieces{{100, sizeof(struct stat)}}));
  EXPECT_EQ(Outputs(SYS_wait4, {1, 100, 0, 0}).Used(1), (Pieces{{100, 4}}));
  EXPECT_EQ(Outputs(SYS_poll, {100, 0xffffffff00000003}).Used(1), (Pieces{{100, 24}}));
  EXPECT_EQ(Outputs(SYS_mincore, {0, 4097, 100}).Used(0), (Pieces{{100, 2}}));
  EXPECT_EQ(Outputs(SYS_msgrcv, {0, 100, 5}).Used(5), (Pieces{{100, 13}}));
}

TEST(Spans, OfDescriptorSetsAreWholeWords) {
  EXPECT_EQ(Outputs(SYS_select, {64, 100, 0, 300, 0}).Used(1), (Pieces{{100, 8}, {300, 8}}));
  EXPECT_EQ(Outputs(SYS_select, {65, 0, 200, 0, 400}).Used(1), (Pieces{{200, 16}, {400, 16}}));
  EXPECT_EQ(Outputs(SYS_select, {0, 100}).Used(0), Pieces());
}

TEST(Spans, FollowTheResultUpToTheCapacity) {
  EXPECT_EQ(Outputs(SYS_read, {0, 100, ~0UL}).Used(7), (Pieces{{100, 7}}));
  EXPECT_EQ(Outputs(SYS_read, {0, 100, 50}).Used(-EINTR), Pieces());
  EXPECT_EQ(Outputs(SYS_recvfrom, {0, 100, 50, MSG_TRUNC}).Used(900), (Pieces{{100, 50}}));
  EXPECT_EQ(Outputs(SYS_getgroups, {0, 100}).Used(5), Pieces());
  EXPECT_EQ(Outputs(SYS_epoll_wait, {0, 100, 8}).Used(2), (Pieces{{100, 24}}));
}

TEST(Spans, FollowAStoredLengthUpToTheCapacity) {
  socklen_t length = 16;
  Outputs outputs(SYS_accept, {0, 100, Pointer(&length)});
  length = 2;
  EXPECT_EQ(outputs.Used(4), (Pieces{{Pointer(&length), 4}, {100, 2}}));
  length = 110;
  EXPECT_EQ(outputs.Used(4), (Pieces{{Pointer(&length), 4}, {100, 16}}));
  EXPECT_EQ(Outputs(SYS_accept, {0, 100, 0}).Used(4), Pieces());
}

TEST(Spans, OfAVectorShareTheResult) {
  const std::array<iovec, 4> items = {{{Fake(100), 4}, {}, {Fake(200), 10}, {Fake(300), 10}}};
  Outputs outputs(SYS_readv, {0, Pointer(&items), items.size()});
  EXPECT_EQ(outputs.Used(4), (Pieces{{100, 4}}));
  EXPECT_EQ(outputs.Used(15), (Pieces{{100, 4}, {200, 10}, {300, 1}}));
  EXPECT_EQ(Outputs(SYS_readv, {0, Pointer(&items), 1025}).Used(1), Pieces());
}

TEST(Spans, OfMessages) {
  std::array<iovec, 2> items = {{{Fake(100), 4}, {Fake(200), 10}}};
  msghdr message{Fake(300), 16, items.data(), items.size(), Fake(400), 64, 0};
  std::array<mmsghdr, 2> messages = {
      {{{nullptr, 9, &items[1], 1, nullptr, 0, 0}, 0}, {message, 0}}};

  Outputs one(SYS_recvmsg, {0, Pointer(&message)});
  message.msg_namelen = 110;
  message.msg_controllen = 24;
  EXPECT_EQ(
      one.Used(6),
      (Pieces{{Pointer(&message), sizeof message}, {300, 16}, {400, 24}, {100, 4}, {200, 2}}));

  Outputs many(SYS_recvmmsg, {0, Pointer(&messages), messages.size()});
  messages[1].msg_hdr.msg_namelen = 2;
  messages[1].msg_hdr.msg_controllen = 0;
  EXPECT_EQ(
      many.Used(2),
      (Pieces{{Pointer(&messages), sizeof messages}, {200, 10}, {300, 2}, {100, 4}, {200, 10}}));
}

struct TwoCalls {
  preload::CallRecord first{sizeof(preload::CallRecord), SYS_close, 0, -EBADF, 0};
  preload::CallRecord second{sizeof(preload::CallRecord) + preload::PaddedChunkSize(3), SYS_write,
                             1, 3, 0};
  preload::ChunkHeader chunk{0x1000, 3, preload::ChunkKind::kStderr};
  std::array<uint8_t, 8> data = {'a', 'b', 'c'};

  std::vector<BufferedCall> Parse(size_t size = sizeof(TwoCalls)) const {
    return ParseBufferedCalls({reinterpret_cast<const uint8_t*>(this), size});
  }
};

TEST(ParseBufferedCalls, ReadsCallsAndChunks) {
  const TwoCalls records;
  const std::vector<BufferedCall> calls = records.Parse();
  ASSERT_EQ(calls.size(), 2);
  EXPECT_EQ(calls[0].result, -EBADF);
  EXPECT_EQ(calls[1].number, SYS_write);
  EXPECT_EQ(calls[1].offset, sizeof records.first);
  const BufferedChunk& chunk = calls[1].chunks.at(0);
  EXPECT_EQ(chunk.address, Address(0x1000));
  EXPECT_EQ(chunk.kind, preload::ChunkKind::kStderr);
  EXPECT_EQ(std::string(chunk.bytes.begin(), chunk.bytes.end()), "abc");
}

TEST(ParseBufferedCalls, RefusesDamage) {
  for (size_t size = 1; size < sizeof(TwoCalls); ++size) {
    if (size == sizeof(preload::CallRecord)) continue;
    EXPECT_THROW(TwoCalls().Parse(size), UnusableTrace) << size;
  }
  std::array<TwoCalls, 7> damaged;
  damaged[0].first.size = 0;
  damaged[1].second.size = UINT32_MAX;
  damaged[2].second.chunk_count = 0;
  damaged[3].second.chunk_count = 2;
  damaged[4].chunk.size = 9;
  damaged[5].chunk.size = UINT32_MAX;
  damaged[6].chunk.kind = preload::ChunkKind{4};
  for (const TwoCalls& records : damaged) {
    EXPECT_THROW(records.Parse(), UnusableTrace) << &records - damaged.data();
  }
}

}  // namespace
}  // namespace flakerec::syscalls
