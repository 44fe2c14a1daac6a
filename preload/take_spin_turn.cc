#include "preload/call.h"
#include "preload/call_record.h"

// The turns of a learnt spin loop are counted, since the count names the moment at which the thread
// gives way or is stopped.
namespace flakerec::preload {

void TakeSpinTurn(const Call& call) {
  Control& control = TheControl();
  const Settings& settings = control.settings;
  if (!settings.takes_spins || settings.trace_next_call || settings.has_outside_rival ||
      !HasRoomFor(sizeof(CallRecord))) {
    return;
  }
  if (settings.may_switch) ConsiderLeavingSpin();
  MarkCallMade();
  if (const uint64_t cursor = control.progress.cursor; cursor != 0) {
    CallRecord& last = *At<CallRecord>(kRecordsAddress + cursor - sizeof last);
    if (last.number == kSpinNumber && last.fingerprint == call.fingerprint &&
        last.result < UINT32_MAX) {
      ++last.result;
      return;
    }
  }
  Append(CallRecord{sizeof(CallRecord), kSpinNumber, 0, 1, call.fingerprint});
}

}  // namespace flakerec::preload
