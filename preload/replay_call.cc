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

}  // namespace

// Every call that the recording declined ended its run of records, so there is nothing to decide:
// while records are left, the next one is this call's.
void ReplayCall(const Call& call) {
  Control& control = TheControl();
  if (control.progress.cursor >= control.settings.replay_size) return;

  uint64_t position = kRecordsAddress + control.progress.cursor;
  const CallRecord& record = *At<CallRecord>(position);
  if (record.number != call.number || record.fingerprint != call.fingerprint) {
    return PauseFor(Pause::kOtherCall);
  }
  position += sizeof record;
  for (int index = 0; index < record.chunk_count; ++index) {
    const ChunkHeader& chunk = *At<ChunkHeader>(position);
    const auto* bytes = At<uint8_t>(position + sizeof chunk);
    if (chunk.kind == ChunkKind::kWritten) {
      std::memcpy(At<uint8_t>(chunk.address), bytes, chunk.size);
    } else if (!SameBytes(At<uint8_t>(chunk.address), bytes, chunk.size)) {
      return PauseFor(Pause::kOtherOutput);
    }
    position += PaddedChunkSize(chunk.size);
  }

  control.saved.registers[call.number == kTimestampNumber ? kTimestampRegister : 0] = record.result;
  control.saved.call_made = 1;
  control.progress.cursor += record.size;
  if (control.settings.pause_after_last_call &&
      control.progress.cursor == control.settings.replay_size) {
    PauseFor(Pause::kLastCallDone);
  }
}

}  // namespace flakerec::preload
