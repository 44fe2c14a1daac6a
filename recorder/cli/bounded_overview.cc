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
#include "recorder/explain/formats.h"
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

std::string FirstLine(const std::string& text) { return text.substr(0, text.find('\n')); }

// From the child, the cause comes as an index with one group, and the page's part follows a zero.
std::string ExplainForPage(const OpenedCapture& capture, const std::string& path) {
  const explain::Explanation explanation = explain::Explain(capture, [](EventNumber) {});
  Index index{0, {Index::Group()}, {}, {}};
  const auto finding = std::ranges::find_if(
      explanation.findings, [](const explain::Finding& one) { return !one.cause.empty(); });
  if (finding != explanation.findings.end()) {
    Index::Cause& cause = index.groups[0].cause.emplace(
        Index::Cause{finding->kind, finding->is_observed, finding->cause, {}, {}});
    if (const explain::Frame* frame =
            finding->stacks.empty() ? nullptr : finding->stacks[finding->guilty].UsersFrame())
      std::tie(cause.file, cause.line) = std::tie(frame->file, frame->line);
  }
  return FormatIndex(index) + '\0' + explain::FormatHtml(explanation, path);
}

// Returns its part of the page.
std::string AddExplanation(const OpenedCapture& capture, const std::string& path, Nanoseconds time,
                           Overview& overview) {
  const Nanoseconds start = Now();
  const ChildText made =
      time > 0 ? MakeInChild(time, [&] { return ExplainForPage(capture, path); }) : ChildText();
  if (!made.is_whole) {
    overview.not_explained =
        Now() - start >= time
            ? "it did not fit in --explain-time; `flakerec explain` has no such limit"
        : made.text.empty() ? "the analysis has crashed"
                            : FirstLine(made.text);
    return "";
  }
  const size_t start_of_index = made.text.find('{');
  const size_t end_of_index = made.text.find('\0');
  overview.cause = ParseIndex(made.text.substr(start_of_index, end_of_index - start_of_index))
                       .groups.at(0)
                       .cause;
  return made.text.substr(end_of_index + 1);
}

}  // namespace

Overview BoundedOverview(const OpenedCapture& capture, const std::string& path,
                         Nanoseconds deadline) {
  // One long trace must not take the time of all the others.
  constexpr Nanoseconds kUsualTime = 15 * kSecond;
  const Nanoseconds left = std::max<Nanoseconds>(deadline - Now(), 0);
  const Nanoseconds spare = std::min(left, kUsualTime);
  Overview result;
  const std::string explanation =
      capture.manifest().outcome.kind != OutcomeKind::kPassed
          ? AddExplanation(capture, path, std::max(spare, left / 2), result)
          : "";

  // Several times what reading takes, even where a megabyte inflates to a few hundred.
  constexpr Nanoseconds kTimePerMegabyte = 2 * kSecond;
  const auto megabytes = static_cast<int64_t>(TotalBytes(FilesOf(capture)) >> 20);
  const ChildText overview = MakeInChild(spare + (megabytes + 1) * kTimePerMegabyte, [&] {
    return OverviewHtml(ReadRunOverview(capture), explanation);
  });
  result.html = overview.text;
  if (overview.is_whole) return result;
  RunOverview unread;
  unread.manifest = capture.manifest();
  unread.damage = "This trace could not be read. " + FirstLine(overview.text);
  result.html = OverviewHtml(unread, explanation);
  return result;
}

}  // namespace flakerec
