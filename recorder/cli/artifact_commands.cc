#include "recorder/cli/artifact_commands.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <stdexcept>
#include <utility>

#include "recorder/capture/console.h"
#include "recorder/capture/outcome_text.h"
#include "recorder/capture/progress.h"
#include "recorder/capture/quoting.h"
#include "recorder/capture/runner.h"
#include "recorder/cli/bounded_overview.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/standard_output.h"
#include "recorder/cli/watchdog.h"
#include "recorder/os/descriptor.h"
#include "recorder/os/disk_room.h"
#include "recorder/os/folders.h"
#include "recorder/report/capture_files.h"
#include "recorder/report/find_captures.h"
#include "recorder/report/grouping.h"
#include "recorder/report/index_text.h"
#include "recorder/report/job_summary.h"
#include "recorder/report/markup.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {
namespace {

void SaySkipped(const std::vector<Index::Skipped>& skipped) {
  for (const auto& [path, reason] : skipped) Say("left out " + path + ": " + reason);
}

void RefuseToOverwrite(const std::string& file, const std::string& capture_path) {
  struct stat existing {};
  struct stat source {};
  if (stat(file.c_str(), &existing) != 0) return;
  if (!S_ISREG(existing.st_mode))
    throw std::runtime_error(file + " exists, and is not a plain file");
  if (stat(capture_path.c_str(), &source) == 0 && source.st_dev == existing.st_dev &&
      source.st_ino == existing.st_ino) {
    throw std::runtime_error(file + " is the capture itself; name another file with -o");
  }
}

void ReportToGitHub(const Index& index, const std::string& workspace) {
  if (EnvironmentValue("GITHUB_ACTIONS") != "true") return;
  Print(GitHubAnnotations(index, workspace));
  const std::optional<std::string> path = EnvironmentValue("GITHUB_STEP_SUMMARY");
  if (!path || index.groups.empty()) return;
  const Descriptor summary = Descriptor::Open(*path, O_WRONLY | O_APPEND | O_CREAT, 0666);
  if (!WriteFully(summary.get(), SummaryMarkdown(index))) ThrowSystemError("cannot write " + *path);
}

}  // namespace

int ListCaptures(const std::vector<std::string>& sources, bool json) {
  const Watchdog watchdog({});
  Findings found = FindCaptures(sources);
  SaySkipped(found.skipped);
  std::vector<std::pair<std::string, Manifest>> listed;
  std::string lines;
  for (const CaptureGroup& group : GroupCaptures(found.captures)) {
    for (const FoundCapture* capture : group.captures) {
      if (capture->path.empty()) continue;
      Manifest& manifest = listed.emplace_back(capture->path, capture->manifest).second;
      manifest.replay_command = "flakerec replay " + ShellQuote(capture->path);
      lines +=
          ShellQuote(capture->path) + "\t" + Printable(manifest.test.name) + "\t" +
          (group.status == Index::Status::kFlaky ? "flaky" : OutcomeName(manifest.outcome.kind)) +
          "\t" + SizeText(capture->bytes) + "\t" + Printable(DescribeEnding(manifest)) + "\n";
    }
  }
  Print(json ? FormatListing(listed) : lines);
  return kExitSuccess;
}

int PackCommand(const std::string& capture_path, const std::string& file) {
  RefuseToOverwrite(file, capture_path);
  const OpenedCapture capture(capture_path);
  const TraceReader readable(capture.trace_folder());
  const uint64_t total = TotalBytes(FilesOf(capture));
  RequireDiskRoom(FolderOf(AbsolutePath(file)), total, 1, "the packed capture");
  Progress progress;
  uint64_t done = 0;
  PackCapture(capture, capture.name(), file,
              [&](uint64_t bytes) { progress.Show("packing", done += bytes, total); });
  progress.Erase();
  Say("wrote " + file + " (" + SizeText(total) +
      "); it holds whatever the test read, including its environment");
  return kExitSuccess;
}

int CollectCommand(CollectOptions options) {
  options.workspace = EnvironmentValue("GITHUB_WORKSPACE").value_or(AbsolutePath("./"));
  std::optional<Nanoseconds> deadline;
  std::optional<Watchdog> watchdog(std::in_place, Watchdog::Options());
  options.make_overview = [&](const OpenedCapture& capture, const std::string& path) {
    if (!deadline) deadline = Now() + options.explain_time;
    // What a child takes must end the child alone.
    watchdog.reset();
    return BoundedOverview(capture, path, *deadline);
  };
  const Index index = Collect(options);
  SaySkipped(index.skipped);
  for (const std::string& folder : index.uncaptured) Say(folder + " failed, and has no capture");
  if (!index.uncaptured.empty()) Say(AdviseOnUncaptured(index));
  for (const Index::Group& group : index.groups) {
    if (group.captures.empty())
      Say("no capture of " + group.test + " fits: it " + DescribeOutcome(group.outcome));
    if (group.not_explained) Say(group.test + " is not explained: " + *group.not_explained);
  }
  const std::string dropped = DescribeDropped(index);
  if (!dropped.empty()) Say(dropped + "; index.json names each");
  Say(DescribeIndex(index) + "; open " + PathIn(options.out, kPageName));
  ReportToGitHub(index, options.workspace);
  return kExitSuccess;
}

}  // namespace flakerec
