#include "recorder/capture/save_capture.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <ctime>

#include "recorder/capture/case_reader.h"
#include "recorder/capture/console.h"
#include "recorder/capture/debug_information.h"
#include "recorder/capture/outcome_text.h"
#include "recorder/capture/progress.h"
#include "recorder/capture/quoting.h"
#include "recorder/capture/runner.h"
#include "recorder/capture/secrets.h"
#include "recorder/capture/version.h"
#include "recorder/os/clock.h"
#include "recorder/os/dates.h"
#include "recorder/os/descriptor.h"
#include "recorder/os/folders.h"
#include "recorder/x86/host.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {
namespace {

std::string Rfc3339(Nanoseconds unix_time) {
  return FormatUtcWithMilliseconds(unix_time, "%FT%T") + "Z";
}

// A capture is put together out of sight, so that one that is there is whole even after SIGKILL.
class Draft {
 public:
  Draft(const std::string& output_folder, const std::string& test_name, int64_t started)
      : drafts_(DraftsFolder(output_folder)) {
    CreateFolders(output_folder);
    claim_ = ClaimFolder(drafts_);
    for (int64_t stamp = started;; ++stamp) {
      path_ = CaptureFolder(drafts_, test_name, stamp);
      final_path_ = CaptureFolder(output_folder, test_name, stamp);
      if (Exists(final_path_)) continue;
      if (mkdir(path_.c_str(), 0777) == 0) return;
      if (errno != EEXIST) ThrowSystemError("cannot create " + path_);
    }
  }
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;
  ~Draft() {
    RemoveTree(path_.c_str());
    claim_ = Descriptor();
    RemoveIfAbandoned(drafts_);
  }

  const std::string& path() const { return path_; }
  const std::string& final_path() const { return final_path_; }

  void Publish() const {
    if (rename(path_.c_str(), final_path_.c_str()) != 0)
      ThrowSystemError("cannot create " + final_path_);
  }

 private:
  std::string drafts_;
  Descriptor claim_;
  std::string path_;
  std::string final_path_;
};

// For the failures, and the programs.
void ReadBack(const std::string& trace_folder, Manifest& manifest, ProgramList& programs) {
  TraceReader trace(trace_folder);
  CaseReader reader;
  while (const std::optional<Event> event = trace.Next()) {
    programs.Read(*event);
    reader.Read(*event);
  }
  if (manifest.outcome.kind == OutcomeKind::kPassed) return;
  const std::vector<Manifest::Failure> found = reader.Finish(DescribeOutcome(manifest.outcome));
  for (Manifest::Failure& failure : manifest.failures) failure.event = manifest.trace.events;
  manifest.failures.insert(manifest.failures.begin(), found.begin(), found.end());
  // With --gtest_repeat, the same case may have passed too.
  manifest.test.passed_runs =
      std::ranges::count_if(reader.log().cases(), [&](const CaseLog::Case& run) {
        return !found.empty() && run.name == found.front().test_case &&
               run.result == CaseLog::Result::kPassed;
      });
}

ProgramList SaveTrace(TraceWriter& trace, const std::string& trace_folder, Manifest& manifest) {
  constexpr uint64_t kSlowToSave = 32 << 20;
  Progress progress(0);
  if (trace.raw_bytes() > kSlowToSave) progress.Show("saving the capture");
  const SavedTrace saved = trace.Save(trace_folder);
  manifest.trace.bytes = saved.bytes;
  manifest.trace.events = saved.events;
  for (const std::string& path : saved.changed_files) {
    manifest.trace.complete = false;
    manifest.warnings.push_back(path + " changed after the test mapped it, so replay may diverge");
  }
  ProgramList programs;
  try {
    ReadBack(trace_folder, manifest, programs);
  } catch (const UnusableTrace& error) {
    manifest.trace.complete = false;
    manifest.warnings.push_back(std::string("the trace cannot be read back: ") + error.what());
  }
  return programs;
}

std::string Report(const Manifest& manifest, const std::optional<std::string>& advice,
                   const ReplayCommand& command) {
  constexpr size_t kMaxWarnings = 3;
  std::string report = MessageLine(manifest.test.name + " " + DescribeEnding(manifest));
  for (size_t index = 0; index < std::min(manifest.warnings.size(), kMaxWarnings); ++index) {
    report += MessageLine("warning: " + manifest.warnings[index]);
  }
  if (manifest.warnings.size() > kMaxWarnings) {
    report += MessageLine("the capture's manifest.json has more warnings");
  }
  if (advice) report += MessageLine(*advice);
  report += MessageLine(
      std::string(manifest.trace.complete ? "saved a capture" : "saved an incomplete capture") +
      (command.from_workspace_root ? "; to replay it, from the workspace root:"
                                   : "; to replay it:"));
  return report + "  " + command.local + "\n";
}

}  // namespace

// The nanoseconds keep apart captures from several machines that are later put in one folder.
std::string CaptureFolder(const std::string& output_folder, const std::string& test_name,
                          int64_t started) {
  return output_folder + "/" + SafeFileName(test_name) + FormatUtc(started, "-%Y%m%d-%H%M%S-") +
         std::to_string(kSecond + started % kSecond).substr(1);
}

// One for each user, since it is private.
std::string DraftsFolder(const std::string& output_folder) {
  return PathIn(output_folder, kDraftsPrefix) + std::to_string(geteuid());
}

std::string SaveCapture(const RunOptions& options, const std::string& output_folder, RunTimes times,
                        Manifest manifest, TraceWriter& trace) {
  const int64_t started = times.started_unix_nanoseconds;
  const Nanoseconds deadline =
      PackingDeadline(options, manifest.outcome.kind, times.duration_nanoseconds);
  manifest.test = IdentifyTest(options);
  manifest.recorder.version = kVersion;
  manifest.times = {Rfc3339(started), Rfc3339(started + times.duration_nanoseconds),
                    static_cast<uint64_t>(times.duration_nanoseconds / kMillisecond)};
  manifest.host = arch::IdentifyHost();
  manifest.ci = IdentifyCiJob();

  const Draft draft(output_folder, manifest.test.name, started);
  const ReplayCommand command = ReplayCommandFor(options, draft.final_path());
  manifest.replay_command = command.portable;
  const std::string trace_folder = PathIn(draft.path(), manifest.trace.path);
  const ProgramList programs = SaveTrace(trace, trace_folder, manifest);
  manifest.warnings.insert(manifest.warnings.end(), options.warnings.begin(),
                           options.warnings.end());
  if (const auto warning = WarnOfSecrets(options.drop_env)) manifest.warnings.push_back(*warning);
  PackDebugFiles(programs, trace_folder, deadline, options.max_size, manifest);
  WriteManifest(manifest, PathIn(draft.path(), kManifestName));
  draft.Publish();
  return Report(manifest, AdviseOnDebugInfo(programs, manifest.test), command);
}

}  // namespace flakerec
