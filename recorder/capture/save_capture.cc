#include "recorder/capture/save_capture.h"

#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <ctime>

#include "recorder/capture/console.h"
#include "recorder/capture/folders.h"
#include "recorder/capture/googletest_output.h"
#include "recorder/capture/host.h"
#include "recorder/capture/outcome_text.h"
#include "recorder/capture/quoting.h"
#include "recorder/capture/runner.h"
#include "recorder/capture/version.h"
#include "recorder/os/clock.h"
#include "recorder/os/descriptor.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {
namespace {

std::string FormatUtc(int64_t unix_nanoseconds, const char* format) {
  const time_t seconds = unix_nanoseconds / kSecond;
  tm parts{};
  gmtime_r(&seconds, &parts);
  std::array<char, 40> text{};
  return {text.data(), strftime(text.data(), text.size(), format, &parts)};
}

std::string Rfc3339(int64_t unix_nanoseconds) {
  const int64_t milliseconds = unix_nanoseconds / kMillisecond % 1000;
  return FormatUtc(unix_nanoseconds, "%Y-%m-%dT%H:%M:%S.") +
         std::to_string(1000 + milliseconds).substr(1) + "Z";
}

// The nanoseconds keep apart captures from several machines that are later put in one folder.
std::string CreateCaptureFolder(const std::string& output_folder, const std::string& test_name,
                                int64_t started) {
  CreateFolders(output_folder);
  for (int64_t stamp = started;; ++stamp) {
    std::string folder = output_folder + "/" + SafeFileName(test_name) +
                         FormatUtc(stamp, "-%Y%m%d-%H%M%S-") +
                         std::to_string(kSecond + stamp % kSecond).substr(1);
    if (mkdir(folder.c_str(), 0777) == 0) return folder;
    if (errno != EEXIST) ThrowSystemError("cannot create " + folder);
  }
}

void SaveTrace(TraceWriter& trace, const std::string& folder, Manifest& manifest) {
  const std::string trace_folder = folder + "/" + manifest.trace.path;
  const SavedTrace saved = trace.Save(trace_folder);
  manifest.trace.bytes = saved.bytes;
  manifest.trace.events = saved.events;
  for (const std::string& path : saved.changed_files) {
    manifest.trace.complete = false;
    manifest.warnings.push_back(path + " changed after the test mapped it, so replay may diverge");
  }
  if (manifest.outcome.kind == OutcomeKind::kPassed) return;
  try {
    TraceReader reader(trace_folder);
    manifest.failures = FindGoogleTestFailures(reader, DescribeOutcome(manifest.outcome));
  } catch (const UnusableTrace& error) {
    manifest.trace.complete = false;
    manifest.warnings.push_back(std::string("the trace cannot be read back: ") + error.what());
  }
}

std::string DescribeFirstFailure(const std::vector<Manifest::Failure>& failures) {
  if (failures.empty()) return "";
  const Manifest::Failure& first = failures.front();
  std::string text = first.test_case;
  if (first.file) {
    text += (text.empty() ? "" : " at ") + *first.file;
    if (first.line) text += ":" + std::to_string(*first.line);
  }
  if (text.empty()) return "";
  if (failures.size() > 1) text += ", and " + std::to_string(failures.size() - 1) + " more";
  return " (" + text + ")";
}

std::string Report(const Manifest& manifest, const ReplayCommand& command) {
  constexpr size_t kMaxWarnings = 3;
  std::string report = MessageLine(manifest.test.name + " " + DescribeOutcome(manifest.outcome) +
                                   DescribeFirstFailure(manifest.failures));
  for (size_t index = 0; index < std::min(manifest.warnings.size(), kMaxWarnings); ++index) {
    report += MessageLine("warning: " + manifest.warnings[index]);
  }
  if (manifest.warnings.size() > kMaxWarnings) {
    report += MessageLine("the capture's manifest.json has more warnings");
  }
  report += MessageLine(
      std::string(manifest.trace.complete ? "saved a capture" : "saved an incomplete capture") +
      (command.from_workspace_root ? "; to replay it, from the workspace root:"
                                   : "; to replay it:"));
  return report + "  " + command.local + "\n";
}

}  // namespace

std::string SaveCapture(const RunOptions& options, const std::string& output_folder, RunTimes times,
                        Manifest manifest, TraceWriter& trace) {
  const int64_t started = times.started_unix_nanoseconds;
  manifest.test = IdentifyTest(options);
  manifest.recorder.version = kVersion;
  manifest.times = {Rfc3339(started), Rfc3339(started + times.duration_nanoseconds),
                    static_cast<uint64_t>(times.duration_nanoseconds / kMillisecond)};
  manifest.host = IdentifyHost();
  manifest.ci = IdentifyCiJob();

  const std::string folder = CreateCaptureFolder(output_folder, manifest.test.name, started);
  const ReplayCommand command = ReplayCommandFor(options, folder);
  manifest.replay_command = command.portable;
  try {
    SaveTrace(trace, folder, manifest);
    WriteManifest(manifest, folder + "/" + std::string(kManifestName));
  } catch (...) {
    RemoveTree(folder.c_str());
    throw;
  }
  return Report(manifest, command);
}

}  // namespace flakerec
