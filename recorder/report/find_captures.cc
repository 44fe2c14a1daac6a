#include "recorder/report/find_captures.h"

#include <sys/stat.h>

#include <algorithm>
#include <map>
#include <set>
#include <tuple>
#include <utility>

#include "recorder/capture/opened_capture.h"
#include "recorder/capture/save_capture.h"
#include "recorder/capture/zip_archive.h"
#include "recorder/os/folders.h"
#include "recorder/report/bazel_logs.h"
#include "recorder/report/capture_files.h"
#include "traces_schema/plain_file.h"
#include "traces_schema/trace_source.h"

namespace flakerec {
namespace {

class Search {
 public:
  void AddSource(const std::string& path) {
    if (IsFolder(path)) return AddFolder(path);
    if (ZipArchive::IsZip(path)) return AddZip(path);
    const OpenedCapture capture(path);
    Add(path, capture.name(), TotalBytes(FilesOf(capture)), capture.manifest());
  }

  Findings Finish() {
    const auto identity = [](const FoundCapture& capture) {
      const Manifest& manifest = capture.manifest;
      return std::tie(manifest.times.started, manifest.test.name, capture.name);
    };
    // Of copies, the first that is still there.
    std::ranges::stable_sort(found_.captures, [&](const auto& left, const auto& right) {
      return std::pair(identity(left), left.path.empty()) <
             std::pair(identity(right), right.path.empty());
    });
    const auto is_copy = [&](const auto& left, const auto& right) {
      return identity(left) == identity(right);
    };
    found_.captures.erase(std::unique(found_.captures.begin(), found_.captures.end(), is_copy),
                          found_.captures.end());
    return std::move(found_);
  }

 private:
  template <typename Action>
  void SkipIfUnusable(const std::string& path, const Action& action) {
    try {
      action();
    } catch (const std::runtime_error& error) {
      found_.skipped.push_back({path, error.what()});
    }
  }

  void Add(const std::string& path, const std::string& folder, uint64_t bytes, Manifest manifest) {
    std::string name = CaptureName(folder, manifest);
    found_.captures.push_back({path, std::move(name), bytes, std::move(manifest)});
  }

  void AddFolder(const std::string& folder) {
    if (IsCaptureFolder(folder)) {
      return SkipIfUnusable(folder, [&] {
        const OpenedCapture capture(folder);
        Add(folder, folder, TotalBytes(FilesOf(capture)), capture.manifest());
      });
    }
    const BazelTarget target = ReadBazelTarget(folder);
    AddBazelRuns(target.runs);
    for (const std::string& name : target.other_names) AddEntry(PathIn(folder, name), name);
  }

  // Links are not followed, as they could lead anywhere, except for Bazel's own.
  void AddEntry(const std::string& path, const std::string& name) {
    struct stat status {};
    const int result =
        name == "bazel-testlogs" ? stat(path.c_str(), &status) : lstat(path.c_str(), &status);
    if (result != 0 || name.starts_with(kDraftsPrefix)) return;
    if (S_ISDIR(status.st_mode)) {
      if (visited_.emplace(status.st_dev, status.st_ino).second) AddFolder(path);
    } else if (S_ISREG(status.st_mode) && name == kIndexName) {
      AddDropped(path);
    } else if (S_ISREG(status.st_mode) && (name.ends_with(".zip") || name.ends_with(".flakerec"))) {
      SkipIfUnusable(path, [&] { AddZip(path); });
    }
  }

  void AddZip(const std::string& path) {
    ZipArchive archive(path);
    const std::map<std::string, uint64_t> folders = archive.CaptureFolders();
    for (const auto& entry : folders) {
      const std::string& folder = entry.first;
      const std::string capture = folders.size() == 1 ? path : PathIn(path, folder);
      SkipIfUnusable(capture, [&] {
        Add(capture, folder, entry.second,
            ParseManifest(archive.Read(PathIn(folder, kManifestName), kMaxManifestBytes)));
      });
    }
  }

  // The runs that an earlier `collect` had no room for still count.
  void AddDropped(const std::string& index_path) {
    Index index;
    try {
      index = ParseIndex(ReadWholeFile(index_path, kMaxIndexBytes));
    } catch (const std::runtime_error&) {
      return;  // Somebody else's file of that name.
    }
    for (const Index::Group& group : index.groups) {
      for (const Index::Run& run : group.dropped) {
        Manifest manifest;
        manifest.test = run.test;
        manifest.outcome = group.outcome;
        if (group.failure) manifest.failures = {*group.failure};
        manifest.trace.complete = run.complete;
        manifest.times.started = run.started;
        manifest.ci = run.ci;
        Add("", run.name, run.bytes, std::move(manifest));
      }
    }
  }

  void AddBazelRuns(const std::vector<BazelRun>& runs) {
    std::vector<FoundCapture>& captures = found_.captures;
    const size_t first = captures.size();
    std::map<std::optional<uint64_t>, uint64_t> passes_by_shard;
    for (const BazelRun& run : runs) {
      const size_t first_of_run = captures.size();
      const size_t first_skipped = found_.skipped.size();
      for (const std::string& outputs : run.attempt_outputs) AddEntry(outputs, "");
      const size_t first_of_last_attempt = captures.size();
      AddEntry(run.outputs, "");
      if (run.is_stale) {
        for (size_t index = first_of_run; index < captures.size(); ++index) {
          found_.skipped.push_back(
              {captures[index].path, "it is stale: Bazel has run the test again since"});
        }
        captures.resize(first_of_run);
        continue;
      }
      if (run.reports_pass && captures.size() == first_of_last_attempt)
        ++passes_by_shard[run.shard_index];
      if (run.reports_failure && captures.size() == first_of_run &&
          found_.skipped.size() == first_skipped) {
        found_.uncaptured.push_back(run.folder);
      }
    }
    for (size_t index = first; index < captures.size(); ++index) {
      Manifest::Test& test = captures[index].manifest.test;
      const uint64_t passes = passes_by_shard[test.shard_index];
      if (passes == 0) continue;
      test.invocation = captures[first].name;
      test.passed_runs = passes;
    }
  }

  Findings found_;
  std::set<std::pair<dev_t, ino_t>> visited_;
};

}  // namespace

Findings FindCaptures(const std::vector<std::string>& sources) {
  Search search;
  for (const std::string& source : sources) search.AddSource(source);
  return search.Finish();
}

}  // namespace flakerec
