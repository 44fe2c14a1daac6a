#include "recorder/cli/explain_command.h"

#include "recorder/capture/console.h"
#include "recorder/capture/progress.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/standard_output.h"
#include "recorder/cli/watchdog.h"
#include "recorder/explain/explain.h"
#include "recorder/explain/formats.h"
#include "recorder/replay/divergence.h"

namespace flakerec {

int ExplainCommand(const std::string& capture_path, bool json, bool shows_all) {
  const OpenedCapture capture(capture_path);
  const Watchdog watchdog({.scratch_folder = capture.scratch_folder()});
  Progress progress;
  try {
    const explain::Explanation explanation = explain::Explain(capture, [&](EventNumber event) {
      progress.Show("replaying", Raw(event), capture.manifest().trace.events);
    });
    progress.Erase();
    Print(json ? explain::FormatJson(explanation)
               : explain::FormatText(explanation, capture_path, shows_all));
  } catch (const Diverged& divergence) {
    progress.Erase();
    Say(std::string("the replay diverged, so there is nothing to explain: ") + divergence.what());
    return kExitDiverged;
  }
  return kExitSuccess;
}

}  // namespace flakerec
