#include "recorder/report/collect.h"

#include <algorithm>
#include <map>
#include <stdexcept>
#include <utility>

#include "recorder/capture/progress.h"
#include "recorder/capture/quoting.h"
#include "recorder/os/folders.h"
#include "recorder/report/capture_files.h"
#include "recorder/report/find_captures.h"
#include "recorder/report/grouping.h"
#include "recorder/report/job_summary.h"
#include "recorder/report/page.h"
#include "traces_schema/plain_file.h"
#include "traces_schema/trace_source.h"

namespace flakerec {
namespace {

constexpr const char* kSummaryName = "summary.md";
constexpr const char* kAnnotationsName = "annotations.txt";

std::string ReplayCommandFor(const std::string& path) {
  return "flakerec replay " + ShellQuote(path.starts_with('-') ? "./" + path : path);
}

void RefuseToOverwriteOthersFiles(const std::string& folder) {
  try {
    ParseIndex(ReadWholeFile(PathIn(folder, kIndexName), kMaxIndexBytes));
    return;
  } catch (const std::runtime_error&) {
  }
  for (const char* name : {kIndexName.data(), kPageName, kSummaryName, kAnnotationsName}) {
    if (Exists(PathIn(folder, name))) {
      throw std::runtime_error(PathIn(folder, name) +
                               " is not flakerec's own; name another folder with -o");
    }
  }
}

class Collector {
 public:
  explicit Collector(const CollectOptions& options)
      : options_(options), out_(PathIn(options.out, "")) {
    std::vector<std::string> sources = options.sources;
    if (IsFolder(out_)) {
      RefuseToOverwriteOthersFiles(out_);
      // First, so that it is these copies of a capture that count.
      sources.insert(sources.begin(), out_);
    }
    found_ = FindCaptures(sources);
    groups_ = GroupCaptures(found_.captures);
    CreateFolders(options.out);
  }

  Index Run() {
    for (const FoundCapture& capture : found_.captures) {
      if (!capture.path.starts_with(out_)) continue;
      kept_[&capture] = capture.path.substr(out_.size());
      bytes_ += capture.bytes;
    }
    CopyWhatFits();
    while (true) {
      Index index = MakeIndex();
      const std::map<std::string, std::string> parts = AddOverviews(index);
      const std::vector<std::pair<std::string, std::string>> files = {
          {std::string(kIndexName), FormatIndex(index)},
          {kPageName, PageHtml(index, parts)},
          {kSummaryName, SummaryMarkdown(index)},
          {kAnnotationsName, GitHubAnnotations(index, options_.workspace)}};
      uint64_t bytes = bytes_;
      for (const auto& [name, text] : files) bytes += text.size();
      if (bytes > options_.max_bytes && !copied_.empty()) {
        RemoveLastCopy();
        continue;
      }
      for (const auto& [name, text] : files) ReplaceFile(out_ + name, text);
      return index;
    }
  }

 private:
  // Every failure gets one capture before any gets a second, and the smallest go first.
  void CopyWhatFits() {
    std::vector<std::pair<size_t, FoundCapture*>> ranked;
    uint64_t total = 0;
    for (const CaptureGroup& group : groups_) {
      size_t rank = std::ranges::count_if(group.captures,
                                          [&](auto* capture) { return kept_.contains(capture); });
      if (group.status == Index::Status::kPassed) rank += found_.captures.size();
      for (FoundCapture* capture : group.captures) {
        if (capture->path.empty() || kept_.contains(capture)) continue;
        ranked.emplace_back(rank++, capture);
        total += capture->bytes;
      }
    }
    std::ranges::stable_sort(
        ranked, {}, [](const auto& entry) { return std::pair(entry.first, entry.second->bytes); });
    uint64_t done = 0;
    for (const auto& [rank, capture] : ranked) {
      if (bytes_ + capture->bytes > options_.max_bytes) continue;
      Copy(*capture, [&](uint64_t bytes) {
        progress_.Show("copying", done += bytes, std::min(total, options_.max_bytes));
      });
    }
  }

  void Copy(FoundCapture& capture, const CopyListener& on_copy) {
    std::string name = capture.name;
    for (int number = 2; Exists(out_ + name); ++number)
      name = capture.name + "-" + std::to_string(number);
    std::optional<OpenedCapture> source;
    try {
      // A zip file may hold names that this file system refuses, and a folder may hold a FIFO.
      FilesOf(source.emplace(capture.path));
    } catch (const std::runtime_error& error) {
      return Skip(capture, error.what());
    }
    CopyCapture(*source, out_ + name, on_copy);
    try {
      AmendManifest(PathIn(out_ + name, kManifestName), [&](Manifest& manifest) {
        manifest.replay_command = ReplayCommandFor(name);
        manifest.test = capture.manifest.test;
      });
      capture.bytes = TotalBytes(FilesOf(OpenedCapture(out_ + name)));
    } catch (const UnusableTrace& error) {
      // Written out again, a manifest may be past its limits.
      RemoveTree((out_ + name).c_str());
      return Skip(capture, error.what());
    }
    bytes_ += capture.bytes;
    kept_[&capture] = name;
    copied_.push_back(&capture);
  }

  void Skip(FoundCapture& capture, const std::string& reason) {
    found_.skipped.push_back({capture.path, reason});
    for (CaptureGroup& group : groups_) std::erase(group.captures, &capture);
  }

  void RemoveLastCopy() {
    const FoundCapture* capture = copied_.back();
    RemoveTree((out_ + kept_.at(capture)).c_str());
    bytes_ -= capture->bytes;
    kept_.erase(capture);
    copied_.pop_back();
  }

  Index MakeIndex() const {
    Index index{options_.max_bytes, {}, found_.skipped, found_.uncaptured};
    for (const CaptureGroup& group : groups_) {
      if (group.captures.empty()) continue;
      std::vector<FoundCapture*> captures = group.captures;
      std::stable_partition(captures.begin(), captures.end(),
                            [&](auto* capture) { return kept_.contains(capture); });
      const Manifest& first = captures.front()->manifest;
      Index::Group entry{first.test.name,
                         group.status,
                         group.failed_runs,
                         group.passed_runs,
                         first.outcome,
                         {},
                         {},
                         {}};
      if (!first.failures.empty()) entry.failure = first.failures.front();
      for (const FoundCapture* capture : captures) {
        const Manifest& manifest = capture->manifest;
        Index::Run run{capture->name,
                       {},
                       {},
                       capture->bytes,
                       manifest.trace.complete,
                       manifest.times.started,
                       manifest.test,
                       manifest.ci};
        if (const auto kept = kept_.find(capture); kept != kept_.end()) {
          run.path = kept->second;
          run.replay_command = ReplayCommandFor(kept->second);
        }
        (run.path ? entry.captures : entry.dropped).push_back(std::move(run));
      }
      index.groups.push_back(std::move(entry));
    }
    return index;
  }

  // Returns the parts of the page.
  std::map<std::string, std::string> AddOverviews(Index& index) {
    std::map<std::string, std::string> parts;
    for (Index::Group& group : index.groups) {
      if (group.captures.empty()) continue;
      const std::string path = group.captures.front().path.value_or("");
      if (!overviews_.contains(path)) {
        progress_.Show("reading traces", overviews_.size(), index.groups.size());
        overviews_[path] = options_.make_overview(OpenedCapture(out_ + path), path);
      }
      parts[path] = overviews_[path].html;
      group.cause = overviews_[path].cause;
      group.not_explained = overviews_[path].not_explained;
    }
    return parts;
  }

  const CollectOptions& options_;
  std::string out_;  // With its last slash.
  Findings found_;
  std::vector<CaptureGroup> groups_;
  std::map<const FoundCapture*, std::string> kept_;  // Their paths below `out_`.
  std::vector<const FoundCapture*> copied_;
  uint64_t bytes_ = 0;
  std::map<std::string, Overview> overviews_;
  Progress progress_;
};

}  // namespace

Index Collect(const CollectOptions& options) { return Collector(options).Run(); }

}  // namespace flakerec
