#include "recorder/debug/watching_host.h"

#include "recorder/point/stepping.h"
#include "recorder/tracee/buffer_state.h"

namespace flakerec::debug {
namespace {

// For a thread to get out of the recorder's code, before the next attempt to pause it.
constexpr Nanoseconds kTimeToMoveOn = 50 * kMicrosecond;

}  // namespace

WatchingHost::WatchingHost(EventRunner& runner, ArmedTraps& traps,
                           std::optional<Nanoseconds> pause_at,
                           std::optional<size_t> pause_after_calls)
    : runner_(runner), process_(runner.process()), traps_(traps), pause_at_(pause_at) {
  if (pause_after_calls) PauseAfterCalls(*pause_after_calls);
}

WatchingHost::~WatchingHost() {
  try {
    if (pause_after_calls_) runner_.PauseAfterCalls(std::nullopt);
  } catch (const std::exception&) {
    // The process is gone.
  }
}

void WatchingHost::PauseAfterCalls(size_t count) {
  // After its last call, such a thread has arrived, and stops anyway.
  const bool is_at_event =
      count == runner_.call_count() && runner_.point<point::AfterBufferedCall>() != nullptr;
  if (count > runner_.call_count() || is_at_event) return;
  pause_after_calls_ = count;
  runner_.PauseAfterCalls(count);
}

bool WatchingHost::LeaveBufferAtPause() {
  const BufferedThread thread = ReadBufferedThread(memory());
  if (!pause_after_calls_ || thread.saved.pause != preload::Pause::kLastCallDone) return false;
  tracee().set_registers(ProgramRegisters(thread, tracee().registers(), process_.patches()));
  return true;
}

// Part-way through a repeated instruction, a thread is at a moment that no search can find.
bool WatchingHost::MayPauseHere() {
  const Address ip = tracee().registers().ip();
  const auto instruction = InstructionAt(memory(), ip);
  return !IsRecordersCode(process_, ip) && !(instruction && instruction->is_repeated);
}

std::optional<Stop> WatchingHost::Run(ResumeMode mode) {
  while (true) {
    const std::optional<Stop> stop =
        traps_.Run(mode, mode == ResumeMode::kOneInstruction ? std::nullopt : pause_at_);
    if (stop && stop->kind() == Stop::Kind::kInterrupt) {
      is_paused_ = MayPauseHere();
      if (is_paused_) return stop;
      pause_at_ = Now() + kTimeToMoveOn;
      continue;
    }
    if (!stop || stop->kind() != Stop::Kind::kSignal || stop->signal() != SIGTRAP) return stop;
    const std::optional<Watchpoint> hit = traps_.TakeWatchHit();
    if (hit && !watch_hit_) watch_hit_ = hit;
    if (!kBufferCodeRange.Contains(tracee().registers().ip())) {
      is_paused_ = watch_hit_.has_value() && (hit || mode == ResumeMode::kOneInstruction);
      return stop;
    }
    if (!hit) {
      is_paused_ = LeaveBufferAtPause();
      return stop;
    }
    // To the program, a buffered call is one instruction.
    PauseAfterCalls(runner_.FinishBuffer() + 1);
  }
}

void WatchingHost::CancelPause() {
  is_paused_ = false;
  watch_hit_.reset();
  if (pause_at_ && *pause_at_ <= Now()) pause_at_ = Now() + kTimeToMoveOn;
}

}  // namespace flakerec::debug
