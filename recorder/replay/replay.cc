#include "recorder/replay/replay.h"

#include <cerrno>
#include <system_error>
#include <variant>

#include "recorder/replay/divergence.h"
#include "recorder/replay/replayer.h"
#include "recorder/replay/switch_batch.h"

namespace flakerec {

ReplayResult Replay(TraceSource& trace, const OutputHandler& on_output,
                    const std::function<void(EventNumber)>& on_event) {
  ReplayContext context(trace, on_output);
  Replayer replayer(context);
  ReplayResult result;
  SwitchBatch batch(replayer, [&](const Event& event) {
    ++result.events;
    if (on_event) on_event(EventNumber{result.events});
    if (event.memory) ++result.memory_checks;
    if (const auto* end = std::get_if<event::End>(&event.body)) result.end = *end;
  });
  // What comes before damage is replayed before that is reported.
  const auto next = [&] {
    try {
      return result.end ? std::nullopt : trace.Next();
    } catch (const UnusableTrace&) {
      batch.Flush();
      throw;
    }
  };
  try {
    while (std::optional<Event> event = next()) batch.Step(std::move(*event));
    batch.Flush();
  } catch (const Diverged& divergence) {
    result.divergence = {EventNumber{result.events + 1}, batch.current_thread(), divergence.what()};
  } catch (const std::system_error& error) {
    const int code = error.code().value();
    if (code == EMFILE) {
      throw UnusableTrace(
          "the capture has more files and processes at once than `ulimit -Hn` allows");
    }
    // The kernel's answers to impossible registers and sizes.
    if (code != EIO && code != EINVAL && code != EFBIG) throw;
    throw UnusableTrace("the trace is damaged at event " + std::to_string(result.events + 1) +
                        ": " + error.what());
  }
  return result;
}

}  // namespace flakerec
