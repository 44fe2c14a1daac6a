#include <sys/syscall.h>

#include <ctime>

#include "preload/call.h"
#include "preload/call_record.h"

// Clocks are read so often that a syscall, or the general path through the table, would cost
// several times what the program does between two readings.
namespace flakerec::preload {
namespace {

struct ClockRecord {
  CallRecord header;
  ChunkHeader chunk;
  std::array<uint64_t, 2> time;
};

template <class Record>
bool MayAppend() {
  const Control& control = TheControl();
  return control.settings.reads_clocks && !control.settings.trace_next_call &&
         sizeof(Record) <= kRecordsCapacity - control.progress.cursor;
}

template <class Record>
void Append(const Record& record) {
  Progress& progress = TheControl().progress;
  *At<Record>(kRecordsAddress + progress.cursor) = record;
  // SIGKILL may come at any instruction, and the recorder then trusts all up to the cursor.
  asm volatile("" ::: "memory");
  progress.cursor += sizeof record;
}

// For any other, the vDSO would make the syscall.
bool IsInVdso(clockid_t clock) {
  return clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC ||
         (clock >= CLOCK_MONOTONIC_RAW && clock <= CLOCK_BOOTTIME);
}

}  // namespace

bool ReadClock(const Call& call) {
  const bool names_clock = call.number == SYS_clock_gettime;
  const auto clock = static_cast<clockid_t>(call.arguments[0]);
  const uint64_t output = call.arguments[names_clock ? 1 : 0];
  const VdsoClocks& vdso = *At<VdsoClocks>(kVdsoClocksAddress);
  const uint64_t function = names_clock ? vdso.clock_gettime : vdso.gettimeofday;
  if (!MayAppend<ClockRecord>() || function == 0 ||
      (names_clock ? !IsInVdso(clock) : call.arguments[1] != 0 || output == 0)) {
    return false;
  }
  // A bad pointer must fault while the call can still be taken back.
  auto* words = At<volatile uint64_t>(output);
  words[0] = uint64_t{words[0]};
  words[1] = uint64_t{words[1]};

  std::array<uint64_t, 2> time;
  const int result = names_clock
                         ? reinterpret_cast<int (*)(clockid_t, void*)>(function)(clock, time.data())
                         : reinterpret_cast<int (*)(void*, void*)>(function)(time.data(), nullptr);
  if (result != 0) return false;
  SavedState& saved = TheControl().saved;
  saved.call_made = 1;
  asm volatile("" ::: "memory");
  words[0] = time[0];
  words[1] = time[1];
  Append(
      ClockRecord{{sizeof(ClockRecord), static_cast<uint16_t>(call.number), 1, 0, call.fingerprint},
                  {output, sizeof time, ChunkKind::kWritten},
                  time});
  saved.registers[0] = 0;
  return true;
}

// Called by entry.S, for a patched `rdtsc`. Its fingerprint is of its site and stack alone.
extern "C" void HandleTimestamp() {
  enum { kRsp = 4, kR11 = 11 };
  SavedState& saved = TheControl().saved;
  const Call call{kTimestampNumber, {}, saved.registers[kR11] ^ (saved.registers[kRsp] << 17)};
  if (TheControl().settings.mode == Mode::kReplay) return ReplayCall(call);
  if (!MayAppend<CallRecord>()) return;
  const uint64_t timestamp = __builtin_ia32_rdtsc();
  saved.registers[kTimestampRegister] = timestamp;
  saved.call_made = 1;
  Append(CallRecord{sizeof(CallRecord), kTimestampNumber, 0, static_cast<int64_t>(timestamp),
                    call.fingerprint});
}

}  // namespace flakerec::preload
