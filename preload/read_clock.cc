#include <sys/syscall.h>

#include <ctime>

#include "preload/call.h"
#include "preload/call_record.h"

// Clocks are read so often that a syscall, or the general path through the table, would cost
// several times what the program does between two readings.
namespace flakerec::preload {
namespace {

// The CPU's number goes straight into the saved rcx.
struct TimestampAndCpuRecord {
  CallRecord header;
  ChunkHeader chunk;
  uint64_t cpu;
};

bool MayAppend(uint64_t size) {
  const Settings& settings = TheControl().settings;
  return (settings.reads_clocks || TheOverrides().has_virtual_clock) && !settings.trace_next_call &&
         HasRoomFor(size);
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
  const uint64_t output = OutputOfClock(call);
  const VdsoClocks& vdso = *At<VdsoClocks>(kVdsoClocksAddress);
  const uint64_t function = names_clock ? vdso.clock_gettime : vdso.gettimeofday;
  if (TheOverrides().traces_clocks || !MayAppend(sizeof(CallRecord)) || function == 0 ||
      (names_clock ? !IsInVdso(clock) : call.arguments[1] != 0 || output == 0)) {
    return false;
  }
  // A bad pointer must fault while the call can still be taken back.
  auto* words = At<volatile uint64_t>(output);
  words[0] = uint64_t{words[0]};
  words[1] = uint64_t{words[1]};

  std::array<uint64_t, 2> time;
  int result = 0;
  if (TheOverrides().has_virtual_clock) {
    constexpr uint64_t kSecond = 1'000'000'000;
    const int64_t reading = ReadVirtualClock();
    if (reading >= TheOverrides().next_expiry) return false;
    const uint64_t now =
        reading + TheOverrides().scale.offsets[names_clock ? clock : CLOCK_REALTIME];
    time = {now / kSecond, now % kSecond / (names_clock ? 1 : 1000)};
  } else if (names_clock) {
    result = reinterpret_cast<int (*)(clockid_t, void*)>(function)(clock, time.data());
  } else {
    result = reinterpret_cast<int (*)(void*, void*)>(function)(time.data(), nullptr);
  }
  if (result != 0 || time[0] >> (64 - kFractionBits) != 0) return false;
  MarkCallMade();
  words[0] = time[0];
  words[1] = time[1];
  Append(CallRecord{sizeof(CallRecord), static_cast<uint16_t>(call.number + kPackedTime), 0,
                    static_cast<int64_t>(time[0] << kFractionBits | time[1]), call.fingerprint});
  TheControl().saved.registers[kRax] = 0;
  return true;
}

void ReadTimestamp(const Call& call) {
  if (!TheControl().settings.reads_clocks || TheOverrides().traces_timestamps ||
      !MayAppend(sizeof(TimestampAndCpuRecord)))
    return;
  const bool names_cpu = ThePrefix().kind == InstructionKind::kTimestampAndCpu;
  unsigned cpu = 0;
  uint64_t timestamp = names_cpu ? __builtin_ia32_rdtscp(&cpu) : __builtin_ia32_rdtsc();
  if (TheOverrides().has_virtual_clock) {
    const int64_t reading = ReadVirtualClock();
    if (reading >= TheOverrides().next_expiry) return;
    timestamp = TheOverrides().scale.TimestampAt(reading);
  }
  const auto result = static_cast<int64_t>(timestamp);
  MarkCallMade();
  SetTimestamp(timestamp);
  if (!names_cpu)
    return Append(CallRecord{sizeof(CallRecord), kTimestampNumber, 0, result, call.fingerprint});
  uint64_t& saved = TheControl().saved.registers[kRcx];
  saved = cpu;
  Append(TimestampAndCpuRecord{
      {sizeof(TimestampAndCpuRecord), kTimestampNumber, 1, result, call.fingerprint},
      {reinterpret_cast<uint64_t>(&saved), sizeof saved, ChunkKind::kWritten},
      cpu});
}

}  // namespace flakerec::preload
