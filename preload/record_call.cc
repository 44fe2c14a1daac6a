#include <linux/futex.h>
#include <poll.h>
#include <sys/syscall.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstring>
#include <optional>

#include "preload/call.h"
#include "preload/call_record.h"
#include "recorder/syscalls/commands.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/syscalls/table.h"

namespace flakerec::preload {
namespace {

using syscalls::Behavior;
using syscalls::Buffered;

template <class Rows>
constexpr size_t CountBuffered(const Rows& rows) {
  size_t count = 0;
  for (const auto& row : rows) count += row.behavior.buffered != Buffered::kNever;
  return count;
}

// The buffered rows of the table, without their names: every exec copies this into the process.
class BufferedRows {
 public:
  constexpr BufferedRows() {
    size_t count = 0;
    for (const auto& row : syscalls::rows::kAll) {
      if (row.behavior.buffered == Buffered::kNever) continue;
      calls_[count].behavior = row.behavior;
      places_[row.number] = ++count;
    }
    count = 0;
    for (const auto& row : syscalls::rows::kCommands) {
      if (row.behavior.buffered != Buffered::kNever) {
        commands_[count++] = {row.number, row.command, row.behavior};
      }
    }
  }

  const Behavior* Find(const Call& call) const {
    if (call.number >= places_.size()) return nullptr;
    if (places_[call.number] != 0) return &calls_[places_[call.number] - 1].behavior;
    const uint32_t command = syscalls::CommandOf(call.number, call.arguments);
    for (const Entry& entry : commands_) {
      if (entry.number == call.number && entry.command == command) return &entry.behavior;
    }
    return nullptr;
  }

 private:
  struct Entry {
    uint16_t number = 0;
    uint32_t command = 0;
    Behavior behavior = Behavior();
  };
  std::array<uint8_t, syscalls::kNumberLimit> places_{};
  std::array<Entry, CountBuffered(syscalls::rows::kAll)> calls_{};
  std::array<Entry, CountBuffered(syscalls::rows::kCommands)> commands_{};
};

constexpr BufferedRows kBufferedRows;

class RecordBuilder {
 public:
  RecordBuilder(const Call& call, int64_t result)
      : start_(kRecordsAddress + TheControl().progress.cursor), record_(*At<CallRecord>(start_)) {
    record_ = {sizeof record_, static_cast<uint16_t>(call.number), 0, result, call.fingerprint};
  }

  // Of what the test prints, only the data counts and not a message's header.
  void AddUsed(const SpanList& spans, ChunkKind kind) {
    OwnMemory memory;
    syscalls::ForEachUsedSpan(
        spans, record_.result, memory, [&](size_t index) { return spans[index].address; },
        [&](size_t index, uint64_t size) {
          if (kind == ChunkKind::kWritten ||
              spans[index].extent == syscalls::Span::Extent::kByResult) {
            AddChunk({spans[index].address, static_cast<uint32_t>(size), kind});
          }
        });
  }

  uint64_t size() const { return record_.size; }

 private:
  void AddChunk(const ChunkHeader& chunk) {
    const uint64_t position = start_ + record_.size;
    const uint64_t padded_size = PaddedChunkSize(chunk.size);
    *At<uint64_t>(position + padded_size - 8) = 0;
    *At<ChunkHeader>(position) = chunk;
    std::memcpy(At<uint8_t>(position + sizeof chunk), At<uint8_t>(chunk.address), chunk.size);
    record_.size += padded_size;
    ++record_.chunk_count;
  }

  uint64_t start_;
  CallRecord& record_;
};

uint64_t RoomFor(const SpanList& spans) {
  return spans.total_capacity() + spans.size() * PaddedChunkSize(7);
}

uint64_t MaskAfter(const Arguments& arguments, uint64_t mask) {
  if (arguments[1] == 0) return mask;
  const uint64_t named =
      *At<uint64_t>(arguments[1]) & ~kernel::SignalBit(SIGKILL) & ~kernel::SignalBit(SIGSTOP);
  switch (static_cast<int>(arguments[0])) {
    case SIG_BLOCK:
      return mask | named;
    case SIG_UNBLOCK:
      return mask & ~named;
    default:
      return named;
  }
}

// The kernel may write part of an output and then fail with EFAULT, which only the recorder can
// follow. Such a call faults here first.
void TouchEnds(const SpanList& spans) {
  for (size_t index = 0; index < spans.size(); ++index) {
    const syscalls::Span& span = spans[index];
    if (span.capacity == 0 || span.extent == syscalls::Span::Extent::kInput) continue;
    asm volatile("lock orb $0, (%0)" : : "r"(span.address + span.capacity - 1) : "cc", "memory");
  }
}

// Whether a trial with a zero timeout has found nothing, so that the real call must wait.
bool MustWait(const Call& call, const Behavior& behavior, int64_t result) {
  if (behavior.buffered != Buffered::kWhenReady) return false;
  const auto timeout = static_cast<int>(Value(call.arguments, behavior.modifier.argument));
  return result < 0 || (result == 0 && timeout != 0);
}

// For a futex call whose result is certain. The kernel would take longer than a switch does.
std::optional<int64_t> KnownFutexResult(const Arguments& arguments) {
  const auto operation = static_cast<uint32_t>(arguments[1]);
  const uint32_t command = operation & ~FUTEX_PRIVATE_FLAG;
  const bool has_bits = static_cast<uint32_t>(arguments[5]) != 0;
  if (arguments[0] % sizeof(uint32_t) != 0) return std::nullopt;
  const bool waits =
      command == FUTEX_WAIT || ((command & ~FUTEX_CLOCK_REALTIME) == FUTEX_WAIT_BITSET && has_bits);
  if (waits && arguments[3] == 0 &&
      *At<volatile uint32_t>(arguments[0]) != static_cast<uint32_t>(arguments[2])) {
    return -EAGAIN;
  }
  if (operation != FUTEX_WAKE_PRIVATE || !AreAllThreadsInTable() || arguments[0] >> 47 != 0)
    return std::nullopt;
  return 0;
}

void Answer(const Call& call, int64_t result) {
  if (!HasRoomFor(sizeof(CallRecord))) return;
  MarkCallMade();
  Append(CallRecord{sizeof(CallRecord), static_cast<uint16_t>(call.number), 0, result,
                    call.fingerprint});
  TheControl().saved.registers[kRax] = result;
}

void TryCall(const Call& call, const Behavior* behavior) {
  Control& control = TheControl();
  OwnMemory memory;
  SpanList outputs;
  SpanList sent;
  for (const auto& region : behavior->outputs) {
    syscalls::SpanCollector(call.arguments, memory, outputs).Add(region);
  }
  syscalls::SpanCollector(call.arguments, memory, sent).Add(behavior->sends.data);
  const OutputMark mark = behavior->sends.destination == syscalls::Arg::kNone
                              ? OutputMark::kNone
                              : MarkOf(Value(call.arguments, behavior->sends.destination));
  const uint64_t room =
      sizeof(CallRecord) + RoomFor(outputs) + (mark == OutputMark::kNone ? 0 : RoomFor(sent));
  if (outputs.overflowed() || sent.overflowed() || !HasRoomFor(room) ||
      !MayBuffer(call, *behavior, outputs.total_capacity() + sent.total_capacity())) {
    return;
  }

  TouchEnds(outputs);
  Arguments arguments = call.arguments;
  if (behavior->buffered == Buffered::kWhenReady) {
    arguments[static_cast<size_t>(behavior->modifier.argument)] = 0;
  }
  // Even a trial that finds nothing clears `revents`, and would leave no record of that.
  std::array<pollfd, 256> trial;
  const uint64_t trial_size = call.number == SYS_poll ? outputs.total_capacity() : 0;
  if (trial_size > sizeof trial) return;
  if (trial_size != 0) {
    std::memcpy(trial.data(), At<pollfd>(call.arguments[0]), trial_size);
    arguments[0] = reinterpret_cast<uint64_t>(trial.data());
  }
  // Before the call, which may write the old mask over the new one.
  uint64_t mask = control.progress.blocked_signals;
  if (behavior->buffered == Buffered::kTrackingMask) mask = MaskAfter(arguments, mask);

  int64_t result = MakeCall(call.number, arguments);
  // The kernel knows no such descriptor.
  if (mark == OutputMark::kMarks) result = static_cast<int64_t>(sent.total_capacity());
  if (MustWait(call, *behavior, result)) {
    control.saved.call_made = 0;
    return;
  }

  if (trial_size != 0) std::memcpy(At<pollfd>(call.arguments[0]), trial.data(), trial_size);
  RecordBuilder record(call, result);
  if (!syscalls::IsError(result)) {
    if (behavior->buffered == Buffered::kTrackingMask) control.progress.blocked_signals = mask;
    record.AddUsed(outputs, ChunkKind::kWritten);
    if (mark != OutputMark::kNone) record.AddUsed(sent, static_cast<ChunkKind>(mark));
  }
  Commit(record.size());
  control.saved.registers[kRax] = result;
}

}  // namespace

void RecordCall(const Call& call) {
  const Control& control = TheControl();
  const Behavior* behavior = kBufferedRows.Find(call);
  if (behavior == nullptr || control.settings.trace_next_call || IsOverridden(call)) return;
  if (behavior->buffered == Buffered::kDeferred) return DeferCall(call);

  if (control.settings.may_switch) {
    const YieldOutcome yield = call.number == SYS_sched_yield ? Yield() : YieldOutcome::kIsAlone;
    if (yield == YieldOutcome::kDeclined) return;
    if (yield == YieldOutcome::kHasYielded) return Answer(call, 0);
    if (behavior->buffered == Buffered::kUnlessHandingOver) ConsiderHandingOver(call);
  }
  if (call.number == SYS_futex && !control.settings.traces_wakes) {
    if (const auto result = KnownFutexResult(call.arguments)) return Answer(call, *result);
  }
  TryCall(call, behavior);
  if (control.saved.call_made == 0) ConsiderWaiting(call, *behavior);
}

}  // namespace flakerec::preload
