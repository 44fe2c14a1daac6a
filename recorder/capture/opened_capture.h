#pragma once

#include <optional>
#include <string>

#include "recorder/os/folders.h"
#include "traces_schema/manifest.h"

namespace flakerec {

bool IsCaptureFolder(const std::string& path);

// The last name in `folder` if that is safe, and else one made from the manifest.
std::string CaptureName(std::string folder, const Manifest& manifest);

// A capture, found by what the user named: its folder, its manifest, or a folder or zip file that
// holds it and no other. Throws UnusableTrace, or std::system_error if it cannot be unzipped.
class OpenedCapture {
 public:
  explicit OpenedCapture(const std::string& path);

  const Manifest& manifest() const { return manifest_; }
  std::string name() const;
  const std::string& manifest_path() const { return manifest_path_; }
  const std::string& trace_folder() const { return trace_folder_; }
  // Where it has been unzipped, or else empty.
  std::string scratch_folder() const { return unzipped_ ? unzipped_->path() : ""; }

 private:
  std::string FindManifest(const std::string& path);
  std::string Unzip(const std::string& path, const std::string& wanted);

  std::optional<TemporaryFolder> unzipped_;
  Manifest manifest_;
  std::string folder_in_zip_;
  std::string manifest_path_;
  std::string trace_folder_;
};

}  // namespace flakerec
