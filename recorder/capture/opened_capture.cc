#include "recorder/capture/opened_capture.h"

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <string_view>
#include <vector>

#include "recorder/capture/quoting.h"
#include "recorder/capture/zip_archive.h"
#include "traces_schema/trace_source.h"

namespace flakerec {
namespace {

// `candidates` are in `container`, and spelled so that the user can name one.
std::string TheOnlyCapture(const std::string& container,
                           const std::vector<std::string>& candidates) {
  constexpr size_t kMaxListed = 10;
  if (candidates.size() == 1) return candidates.front();
  if (candidates.empty()) throw UnusableTrace(container + " holds no flakerec capture");
  std::string message =
      container + " holds " + std::to_string(candidates.size()) + " captures; name one of them:";
  for (size_t index = 0; index < std::min(candidates.size(), kMaxListed); ++index) {
    message += " " + ShellQuote(candidates[index]);
  }
  throw UnusableTrace(candidates.size() > kMaxListed ? message + " ..." : message);
}

std::vector<std::string> CapturesInFolder(const std::string& folder) {
  std::vector<std::string> captures;
  for (const std::string& name : ListFolder(folder)) {
    const std::string path = PathIn(folder, name);
    if (IsCaptureFolder(path) || name == "outputs.zip") {
      captures.push_back(path);
    }
  }
  return captures;
}

// The wrapper prints the path of outputs.zip before Bazel decides where the outputs go. Bazel 8
// does not zip them, and --flaky_test_attempts moves those of a failed attempt.
std::vector<std::string> MovedBazelOutputs(const std::string& path) {
  constexpr std::string_view kUsual = "test.outputs/outputs.zip";
  if (!path.ends_with(kUsual)) return {};
  std::vector<std::string> captures = CapturesInFolder(FolderOf(path));
  if (!captures.empty()) return captures;
  const std::string attempts = path.substr(0, path.size() - kUsual.size()) + "test_attempts";
  for (const std::string& name : ListFolder(attempts)) {
    const std::vector<std::string> found = CapturesInFolder(PathIn(attempts, name));
    captures.insert(captures.end(), found.begin(), found.end());
  }
  return captures;
}

}  // namespace

// A test's other outputs may have a manifest.json too, but hardly a trace beside it.
bool IsCaptureFolder(const std::string& path) {
  return Exists(PathIn(path, kManifestName)) && IsFolder(PathIn(path, "trace"));
}

std::string CaptureName(std::string folder, const Manifest& manifest) {
  while (folder.ends_with('/')) folder.pop_back();
  folder.erase(0, folder.rfind('/') + 1);
  if (IsSafeFileName(folder)) return folder;
  return SafeFileName(manifest.test.name) + "-" + SafeFileName(manifest.times.started);
}

std::string OpenedCapture::name() const {
  return CaptureName(unzipped_ ? folder_in_zip_ : FolderOf(manifest_path_), manifest_);
}

OpenedCapture::OpenedCapture(const std::string& path) {
  manifest_path_ = FindManifest(path);
  manifest_ = LoadManifest(manifest_path_);
  trace_folder_ = FolderOf(manifest_path_) + manifest_.trace.path;
  struct stat status {};
  if (lstat(trace_folder_.c_str(), &status) != 0) {
    throw UnusableTrace("the capture lacks its trace: " + trace_folder_ + ": " + strerror(errno));
  }
  if (!S_ISDIR(status.st_mode)) {
    throw UnusableTrace(trace_folder_ + " must be a folder, and not a link to one");
  }
}

std::string OpenedCapture::FindManifest(const std::string& path) {
  if (IsFolder(path)) {
    const std::vector<std::string> inner = CapturesInFolder(path);
    if (Exists(PathIn(path, kManifestName)) && (inner.empty() || IsFolder(PathIn(path, "trace")))) {
      return PathIn(path, kManifestName);
    }
    return FindManifest(TheOnlyCapture(path, inner));
  }
  if (Exists(path)) return ZipArchive::IsZip(path) ? Unzip(path, "") : path;
  const std::string cause = strerror(errno);

  for (size_t slash = 0; (slash = path.find('/', slash + 1)) != std::string::npos;) {
    const std::string archive = path.substr(0, slash);
    if (ZipArchive::IsZip(archive)) return Unzip(archive, PathIn(path.substr(slash + 1), ""));
  }
  const std::vector<std::string> moved = MovedBazelOutputs(path);
  if (moved.empty()) throw UnusableTrace("cannot open " + path + ": " + cause);
  return FindManifest(TheOnlyCapture(FolderOf(path) + "..", moved));
}

std::string OpenedCapture::Unzip(const std::string& path, const std::string& wanted) {
  ZipArchive archive(path);
  std::vector<std::string> captures;
  for (const auto& [folder, bytes] : archive.CaptureFolders()) {
    if (folder.starts_with(wanted)) captures.push_back(path + "/" + folder);
  }
  const std::string capture =
      TheOnlyCapture(wanted.empty() ? path : PathIn(path, wanted), captures);
  folder_in_zip_ = capture.substr(path.size() + 1);
  archive.Extract(folder_in_zip_, unzipped_.emplace().path());
  return PathIn(unzipped_->path(), kManifestName);
}

}  // namespace flakerec
