#include "preload/call.h"
#include "preload/call_record.h"

// The turns of a learnt spin loop are counted, and so are the visits to a probe, since the count
// names the moment at which the thread gives way or is stopped.
namespace flakerec::preload {
namespace {

bool MayCount() {
  const Settings& settings = TheControl().settings;
  return settings.takes_spins && !settings.trace_next_call && HasRoomFor(sizeof(CallRecord));
}

void Count(const Call& call) {
  MarkCallMade();
  if (const uint64_t cursor = TheControl().progress.cursor; cursor != 0) {
    CallRecord& last = *At<CallRecord>(kRecordsAddress + cursor - sizeof last);
    if (last.number == kSpinNumber && last.fingerprint == call.fingerprint &&
        last.result < UINT32_MAX) {
      ++last.result;
      return;
    }
  }
  Append(CallRecord{sizeof(CallRecord), kSpinNumber, 0, 1, call.fingerprint});
}

}  // namespace

void TakeSpinTurn(const Call& call) {
  const Settings& settings = TheControl().settings;
  if (!MayCount() || settings.has_outside_rival) return;
  if (settings.may_switch) ConsiderLeavingSpin();
  Count(call);
}

void VisitProbe(const Call& call) {
  // The gaps grow, so that a long test has some dozens of switches that need a stop for each
  // tenfold of its visits, or some thousands that need none.
  constexpr int kGrowthWithStop = 4;
  constexpr int kGrowthWithout = 8;
  auto& schedule = *At<ProbeSchedule>(kProbeScheduleAddress);
  if (!MayCount() || schedule.visits_left == 0) return;
  --schedule.visits_left;
  if (schedule.visits_to_pass != 0) {
    --schedule.visits_to_pass;
    return Count(call);
  }
  // A switch that is due waits for a thread to switch to.
  const Settings& settings = TheControl().settings;
  if (!settings.has_outside_rival && !(settings.may_switch && IsAnotherReady())) return Count(call);
  // The thread visits again when it resumes, so the gap is never zero.
  schedule.visits_to_pass = 1 + DrawBelow(schedule.random, 2 * schedule.mean_gap >> 8);
  schedule.mean_gap += schedule.mean_gap >> kGrowthWithout;
  if (!settings.has_outside_rival) GiveWay();
  schedule.mean_gap += schedule.mean_gap >> kGrowthWithStop;
}

}  // namespace flakerec::preload
