#include "recorder/cli/bounded_overview.h"

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <functional>

#include "recorder/capture/console.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/watchdog.h"
#include "recorder/explain/explain.h"
#include "recorder/os/proc.h"
#include "recorder/report/capture_files.h"
#include "recorder/report/page.h"
#include "recorder/report/run_overview.h"

namespace flakerec {
namespace {

struct ChildText {
  bool is_whole = false;
  std::string text;  // Or else the child's complaint, if it has made one.
};

ChildText MakeInChild(Nanoseconds time, const std::function<std::string()>& make) {
  const Descriptor output(memfd_create("text", MFD_CLOEXEC));
  const pid_t child = output.valid() ? fork() : -1;
  if (child == 0) {
    dup2(output.get(), STDERR_FILENO);
    try {
      const Watchdog watchdog({.time = time});
      WriteFully(output.get(), make());
    } catch (const std::exception& error) {
      Say(error.what());
      _exit(kExitUnusable);
    }
    _exit(kExitSuccess);
  }
  int status = 0;
  if (child < 0 || waitpid(child, &status, 0) != child) return {};
  return {status == 0,
          ReadSmallFile(DescriptorPath(ThreadId{getpid()}, output.get())).value_or("")};
}

}  // namespace

std::string BoundedOverviewHtml(const OpenedCapture& capture, Nanoseconds deadline) {
  const Nanoseconds spare = std::clamp<Nanoseconds>(deadline - Now(), 0, 15 * kSecond);
  std::string explanation;
  if (spare > 0 && capture.manifest().outcome.kind != OutcomeKind::kPassed) {
    const ChildText made = MakeInChild(
        spare, [&] { return explain::FormatText(explain::Explain(capture, [](EventNumber) {})); });
    if (made.is_whole) explanation = made.text;
  }

  // Several times what reading takes, even where a megabyte inflates to a few hundred.
  constexpr Nanoseconds kTimePerMegabyte = 2 * kSecond;
  const auto megabytes = static_cast<int64_t>(TotalBytes(FilesOf(capture)) >> 20);
  const ChildText overview = MakeInChild(spare + (megabytes + 1) * kTimePerMegabyte, [&] {
    return OverviewHtml(ReadRunOverview(capture), explanation);
  });
  if (overview.is_whole) return overview.text;
  RunOverview unread;
  unread.manifest = capture.manifest();
  unread.damage =
      "This trace could not be read. " + overview.text.substr(0, overview.text.find('\n'));
  return OverviewHtml(unread, explanation);
}

}  // namespace flakerec
