#include "recorder/cli/explain_command.h"

#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

#include "recorder/capture/console.h"
#include "recorder/capture/progress.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/standard_output.h"
#include "recorder/explain/explain.h"
#include "recorder/os/proc.h"
#include "recorder/replay/divergence.h"

namespace flakerec {

int ExplainCommand(const std::string& capture_path, bool json) {
  const OpenedCapture capture(capture_path);
  Progress progress;
  try {
    const explain::Explanation explanation = explain::Explain(capture, [&](EventNumber event) {
      progress.Show("replaying", Raw(event), capture.manifest().trace.events);
    });
    progress.Erase();
    Print(json ? explain::FormatJson(explanation) : explain::FormatText(explanation));
  } catch (const Diverged& divergence) {
    progress.Erase();
    Say(std::string("the replay diverged, so there is nothing to explain: ") + divergence.what());
    return kExitDiverged;
  }
  return kExitSuccess;
}

std::string ExplainWithin(const OpenedCapture& capture, Nanoseconds time) {
  const Descriptor text(memfd_create("explanation", MFD_CLOEXEC));
  const pid_t child = time >= kMillisecond ? fork() : -1;
  if (child == 0) {
    std::signal(SIGALRM, SIG_DFL);
    const itimerval limit{{}, {time / kSecond, time % kSecond / kMicrosecond}};
    setitimer(ITIMER_REAL, &limit, nullptr);
    try {
      WriteFully(text.get(), explain::FormatText(explain::Explain(capture, [](EventNumber) {})));
    } catch (const std::exception&) {
      _exit(kExitUnusable);
    }
    _exit(kExitSuccess);
  }
  int status = 0;
  if (child < 0 || waitpid(child, &status, 0) != child || status != 0) return "";
  return ReadSmallFile(DescriptorPath(ThreadId{getpid()}, text.get())).value_or("");
}

}  // namespace flakerec
