#include "recorder/cli/replay_command.h"

#include <unistd.h>

#include "recorder/capture/console.h"
#include "recorder/capture/opened_capture.h"
#include "recorder/capture/outcome_text.h"
#include "recorder/capture/progress.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/standard_output.h"
#include "recorder/cli/watchdog.h"
#include "recorder/os/terminal_filter.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {
namespace {

// One of the test's streams. A file or a pipe gets its exact bytes.
class OutputStream {
 public:
  explicit OutputStream(int descriptor) : descriptor_(descriptor) {
    if (isatty(descriptor) == 1) filter_.emplace();
  }
  OutputStream(const OutputStream&) = delete;
  OutputStream& operator=(const OutputStream&) = delete;
  ~OutputStream() {
    if (filter_) WriteFully(descriptor_, filter_->Finish());
    // Our own message follows.
    if (descriptor_ == STDERR_FILENO && is_mid_line_) WriteFully(descriptor_, "\n");
  }

  void Write(std::string_view text) {
    is_mid_line_ = !text.ends_with('\n');
    const std::string filtered = filter_ ? filter_->Pass(text) : "";
    if (filter_) text = filtered;
    if (descriptor_ == STDOUT_FILENO) return Print(text);
    WriteFully(descriptor_, text);
  }

 private:
  int descriptor_;
  std::optional<TerminalFilter> filter_;
  bool is_mid_line_ = false;
};

ReplayResult ReplayShowingOutput(const OpenedCapture& capture) {
  const Watchdog watchdog({.scratch_folder = capture.scratch_folder()});
  TraceReader trace(capture.trace_folder());
  OutputStream standard_error(STDERR_FILENO);
  OutputStream standard_output(STDOUT_FILENO);
  Progress progress;
  bool is_mid_line = false;
  const auto on_output = [&](Stream stream, std::span<const uint8_t> bytes) {
    const std::string_view text(reinterpret_cast<const char*>(bytes.data()), bytes.size());
    if (stream == Stream::kMarks || text.empty()) return;
    progress.Erase();
    is_mid_line = !text.ends_with('\n');
    (stream == Stream::kStdout ? standard_output : standard_error).Write(text);
  };
  return Replay(trace, on_output, [&](EventNumber event) {
    if (!is_mid_line) progress.Show("replaying", Raw(event), capture.manifest().trace.events);
  });
}

std::string DescribeProgress(const ReplayResult& result, bool complete, bool is_deadlock) {
  if (result.divergence) {
    return "replay diverged at event " + std::to_string(Raw(result.divergence->event)) +
           ", thread " + std::to_string(Raw(result.divergence->thread)) + ": " +
           result.divergence->description;
  }
  std::string events = std::to_string(result.events) + " events";
  if (result.memory_checks > 0) {
    events += ", " + std::to_string(result.memory_checks) + " memory checks";
  }
  if (!result.end) return "the trace is torn; replay was faithful up to there (" + events + ")";
  if (result.end->reason == event::EndReason::kRecordingStopped) {
    return "the trace is incomplete; replay was faithful up to where recording stopped (" + events +
           ")";
  }
  const std::string ending = result.end->reason == event::EndReason::kTestStopped
                                 ? (is_deadlock ? "had deadlocked, and was stopped here"
                                                : "was stopped here, at its timeout")
                                 : DescribeWaitStatus(result.end->wait_status);
  return "replay was faithful (" + events + "): the test " + ending +
         (complete ? "" : "; the trace is marked incomplete");
}

}  // namespace

int ReplayCapture(const std::string& path) {
  const OpenedCapture capture(path);
  const ReplayResult result = ReplayShowingOutput(capture);
  Say(DescribeReplay(result, capture.manifest()));
  return result.divergence ? kExitDiverged : kExitSuccess;
}

std::string DescribeReplay(const ReplayResult& result, const Manifest& manifest) {
  std::string text = DescribeProgress(result, manifest.trace.complete,
                                      manifest.outcome.kind == OutcomeKind::kDeadlock);
  if (!result.end || !manifest.trace.complete) {
    for (const std::string& warning : manifest.warnings) text += "; warning: " + warning;
  }
  return text;
}

}  // namespace flakerec
