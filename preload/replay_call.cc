#include <cstring>

#include "preload/call.h"
#include "preload/call_record.h"

namespace flakerec::preload {
namespace {

void PauseFor(Pause reason) {
  TheControl().saved.pause = reason;
  asm volatile("int3" ::: "memory");
}

bool SameBytes(const uint8_t* left, const uint8_t* right, uint64_t size) {
  for (uint64_t index = 0; index < size; ++index) {
    if (left[index] != right[index]) return false;
  }
  return true;
}

// Returns if the thread is elsewhere. The replayer then looks at it.
void ReplaySwitch(const ReplayedSwitch& record, uint64_t cursor) {
  const auto& saved = TheControl().saved.registers;
  const auto& expected = record.from.registers;
  const bool is_syscall = TrapAddress() == 0;
  uint64_t fs_base = 0;
  uint64_t gs_base = 0;
  asm volatile("rdfsbase %0; rdgsbase %1" : "=r"(fs_base), "=r"(gs_base));
  if ((is_syscall ? saved[kR11] : TrapAddress()) != expected[kRip] ||
      fs_base != expected[kFsBase] || gs_base != expected[kGsBase]) {
    return;
  }
  for (size_t index = 0; index < saved.size(); ++index) {
    if (saved[index] != expected[index] && !(is_syscall && (index == kRcx || index == kR11)))
      return;
  }
  SaveExtendedState(record.from.extended_state, record.record.result);
  SwitchTo(record.to, cursor + sizeof record, record.record.result, true);
}

// Returns false if the thread has other bytes than it printed when recorded.
bool ReplayChunks(const CallRecord& record) {
  auto position = reinterpret_cast<uint64_t>(&record + 1);
  for (int index = 0; index < record.chunk_count; ++index) {
    const ChunkHeader& chunk = *At<ChunkHeader>(position);
    const auto* bytes = At<uint8_t>(position + sizeof chunk);
    if (chunk.kind == ChunkKind::kWritten) {
      std::memcpy(At<uint8_t>(chunk.address), bytes, chunk.size);
    } else if (!SameBytes(At<uint8_t>(chunk.address), bytes, chunk.size)) {
      return false;
    }
    position += PaddedChunkSize(chunk.size);
  }
  return true;
}

}  // namespace

// Every call that the recording declined ended its run of records, so there is nothing to decide:
// while records are left, the next one is this call's.
void ReplayCall(const Call& call) {
  Control& control = TheControl();
  const uint64_t cursor = control.progress.cursor % kOneSpinTurn;
  if (cursor >= control.settings.replay_size) return;

  const CallRecord& record = *At<CallRecord>(kRecordsAddress + cursor);
  if (record.number == ReplayedSwitch::kNumber)
    return ReplaySwitch(*At<ReplayedSwitch>(kRecordsAddress + cursor), cursor);
  const bool is_packed_time = record.number == call.number + kPackedTime;
  if ((record.number != call.number && !is_packed_time) || record.fingerprint != call.fingerprint)
    return PauseFor(Pause::kOtherCall);
  if (!ReplayChunks(record)) return PauseFor(Pause::kOtherOutput);

  if (is_packed_time) {
    *At<std::array<uint64_t, 2>>(OutputOfClock(call)) = UnpackTime(record.result);
    control.saved.registers[kRax] = 0;
  } else if (call.number == kTimestampNumber) {
    SetTimestamp(record.result);
  } else if (call.number != kSpinNumber) {
    control.saved.registers[kRax] = record.result;
  }
  control.saved.call_made = 1;
  control.progress.cursor = CursorAfterCall(control.progress.cursor, record);
  if (control.settings.pause_after_last_call &&
      control.progress.cursor == control.settings.replay_size) {
    PauseFor(Pause::kLastCallDone);
  }
}

}  // namespace flakerec::preload
