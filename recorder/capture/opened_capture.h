#pragma once

#include <optional>
#include <string>

#include "recorder/capture/folders.h"
#include "traces_schema/manifest.h"

namespace flakerec {

// A capture, found by what the user named: its folder, its manifest, or a folder or zip file that
// holds it and no other. Throws UnusableTrace, or std::system_error if it cannot be unzipped.
class OpenedCapture {
 public:
  explicit OpenedCapture(const std::string& path);

  const Manifest& manifest() const { return manifest_; }
  const std::string& trace_folder() const { return trace_folder_; }

 private:
  std::string FindManifest(const std::string& path);
  std::string Unzip(const std::string& path, const std::string& wanted);

  std::optional<TemporaryFolder> unzipped_;
  Manifest manifest_;
  std::string trace_folder_;
};

}  // namespace flakerec
