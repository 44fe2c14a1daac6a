#include "recorder/cli/dump_command.h"

#include "recorder/capture/console.h"
#include "recorder/capture/opened_capture.h"
#include "recorder/cli/event_lines.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/standard_output.h"
#include "recorder/cli/watchdog.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {

int DumpCapture(const std::string& path, bool json) {
  constexpr size_t kBatchBytes = size_t{32} << 10;
  const OpenedCapture capture(path);
  const Watchdog watchdog({.scratch_folder = capture.scratch_folder()});
  TraceReader trace(capture.trace_folder());
  std::string lines;
  bool ended = false;
  try {
    while (const std::optional<Event> event = trace.Next()) {
      lines += EventLines(*event, trace.event_number(), json ? LineStyle::kJson : LineStyle::kText);
      ended = std::holds_alternative<event::End>(event->body);
      if (lines.size() < kBatchBytes) continue;
      Print(lines);
      lines.clear();
    }
  } catch (const UnusableTrace&) {
    Print(lines);
    throw;
  }
  Print(lines);
  if (!ended) Say("the trace is torn after event " + std::to_string(Raw(trace.event_number())));
  return kExitSuccess;
}

}  // namespace flakerec
